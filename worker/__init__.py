"""The loop: consume, update, decide, write, alert. Internal."""
