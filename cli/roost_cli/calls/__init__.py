"""Calling an agent, and viewing the history of calls."""
