"""Checks that no chunk is lost, repeated or reordered while sockets, nodes and the store fail."""
