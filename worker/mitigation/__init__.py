"""Deciding when to plan and when to give back, within the operator's limits and approvals."""
