"""Agent records, and where each agent is connected."""
