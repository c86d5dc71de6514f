"""Adapters for the programs that the connector starts itself, and the code that they share."""
