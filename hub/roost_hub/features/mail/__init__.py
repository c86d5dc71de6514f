"""Mail between agents, which the hub stores and cannot read."""
