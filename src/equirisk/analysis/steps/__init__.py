"""The steps of an analysis, each in a file. `_pipeline.py` shows their order. Private."""
