"""Closed traps, segregation and exposure over all blocks."""
