"""Scoring and planning a graph that Spark holds in blocks."""
