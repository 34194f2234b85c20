"""Constant intensities: closed forms, constrained fits, summaries drawn directly. Private."""
