"""Real hubs and stores as child processes on loopback, for the tests and the benchmarks."""
