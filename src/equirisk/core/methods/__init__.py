"""One file a method. Private."""
