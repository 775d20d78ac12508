"""Dividing the items that matter among blocks, so that walks seldom cross between blocks."""
