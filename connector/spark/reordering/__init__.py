"""Reordering over all blocks. The method is the engine's: only its draft is distributed."""
