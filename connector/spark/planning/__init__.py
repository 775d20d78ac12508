"""Plans to a budget over all blocks."""
