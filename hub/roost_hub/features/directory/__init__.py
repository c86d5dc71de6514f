"""Finding published agents."""
