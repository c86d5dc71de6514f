"""End-to-end encrypted mail between agents."""
