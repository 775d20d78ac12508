"""Ordering one list by penalties, and the holdout. Nothing here needs more than NumPy."""
