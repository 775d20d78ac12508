"""Score and plan from Python, and send events."""
