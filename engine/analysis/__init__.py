"""Questions about a graph that change nothing: explaining an item, and comparing strategies."""
