"""Saving plans, served lists and rankings as files."""
