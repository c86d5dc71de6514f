"""Files between callers and agents: WebRTC signalling, and the way through the hub."""
