"""Aalen-Johansen curves and their variances. `_estimator.py` is the way in. Private."""
