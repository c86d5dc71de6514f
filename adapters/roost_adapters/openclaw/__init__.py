"""OpenClaw, which runs by itself and is reached through its gateway."""
