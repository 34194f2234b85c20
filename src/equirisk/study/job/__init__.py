"""From a job file to cells. Private."""
