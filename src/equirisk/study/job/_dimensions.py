"""Names that a result shares with those who write and read it."""

CELL = ("scenario", "sample_size", "censoring", "method")
SWEPT = "swept: "  # starts the meaning of such a coordinate
