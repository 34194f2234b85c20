"""Methods and generators that users write as plain functions. Private."""
