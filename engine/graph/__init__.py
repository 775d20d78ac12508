"""The recommendation graph: ids, labels, rankings, rewirings, and the rules for what is allowed."""
