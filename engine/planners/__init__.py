"""Ways to choose rewirings."""
