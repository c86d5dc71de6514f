"""An agent's socket, from its first frame to its close."""
