"""What the nodes count, for Prometheus."""
