"""What an analysis returns. Private."""
