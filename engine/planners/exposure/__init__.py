"""Lowering exposure. `pricing.py` has the method, and the two drafts its two kinds of move.

Start at `stages.py` for swaps, and at `reordering.py` for orders.
"""
