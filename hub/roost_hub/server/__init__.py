"""What `roost serve` adds to the ASGI app: tuned hooks, signals and workers."""
