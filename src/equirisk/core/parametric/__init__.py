"""Hazards that change over time: fits, free and on the margin, and draws from them. Private."""
