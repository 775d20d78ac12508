"""Graphs and event logs in files."""
