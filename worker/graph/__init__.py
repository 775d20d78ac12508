"""A graph in memory while it is served: its scores, its active rewirings and its audit."""
