"""Known answers and test rigs, which the tests and the benchmarks share."""
