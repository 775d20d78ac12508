"""Logs of views, in any format that a table of items may have."""
