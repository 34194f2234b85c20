"""The numerical kernel: arrays in, arrays out. Private."""
