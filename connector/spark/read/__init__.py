"""From Spark tables to a graph in blocks."""
