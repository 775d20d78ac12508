"""Apply, decide, commit: the one way in which a stored graph changes."""
