"""The registry of skills."""
