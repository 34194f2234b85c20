"""From cells to tasks, and running them. Private."""
