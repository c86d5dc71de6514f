"""Confines a program to an allow-list of paths. The network stays open."""
