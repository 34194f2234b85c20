"""What is asked of two groups, apart from how it is estimated. Private."""
