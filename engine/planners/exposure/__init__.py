"""Lowering exposure. Start at `stages.py`, which chooses between pricing and descent."""
