"""Sample size and power. Private."""
