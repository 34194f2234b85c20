"""The result Dataset, and its post-analysis. Private."""
