"""From a graph to its scores: the transition matrix, segregation and cached columns of F."""
