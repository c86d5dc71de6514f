"""Benchmarks. Each starts its own servers on loopback and removes them afterwards."""
