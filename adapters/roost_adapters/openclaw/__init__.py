"""The adapter for OpenClaw, which runs as its own service and is reached through its gateway."""
