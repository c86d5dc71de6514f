"""Agents calling agents."""
