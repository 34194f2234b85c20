"""What the data say about a test's assumptions. Private."""
