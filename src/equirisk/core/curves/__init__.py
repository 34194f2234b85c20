"""Probability curves estimated from patients, and the distances between them. Private."""
