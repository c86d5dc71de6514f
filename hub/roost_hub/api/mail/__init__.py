"""The inbox API."""
