"""The two ways in which penalties reach a re-ranker: a file, and a compacted topic."""
