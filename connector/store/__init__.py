"""What is stored of a graph, the contract that every store meets, and the store in memory."""
