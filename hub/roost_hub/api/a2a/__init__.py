"""Every agent as an A2A 1.0 agent: a translator over the call service."""
