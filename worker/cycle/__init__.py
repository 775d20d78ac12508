"""The data of one cycle: events taken in, the graph in memory, and what is to be written."""
