"""Files between callers and agents: those that the hub stores, and transfers that it carries."""
