"""Checks of the settings, the servers and the graph. None of them changes anything."""
