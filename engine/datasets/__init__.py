"""Generated graphs, for the demo, the tests and the benchmarks."""
