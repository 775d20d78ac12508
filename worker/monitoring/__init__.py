"""Telling people where a graph stands: alerts, metrics, logs, status and the page."""
