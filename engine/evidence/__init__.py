"""What a log of views shows: the harm that viewers saw, the model that fits them, and a trial.

Each analysis takes the log in parts, and keeps only sums, so the log need not fit in memory.
"""
