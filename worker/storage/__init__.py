"""Keeping the store and the graph in memory in step, in both directions."""
