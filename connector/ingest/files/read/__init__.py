"""From tables to a graph: ids, labels, rankings and embeddings."""
