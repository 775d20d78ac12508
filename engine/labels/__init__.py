"""Verdicts by labeller and category, and the harm that follows from them."""
