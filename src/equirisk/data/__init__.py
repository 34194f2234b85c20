"""Files and DataFrames to patients and group summaries. Private."""
