"""The default planner. Start at `stages.py`, which runs the descent and then the exchange."""
