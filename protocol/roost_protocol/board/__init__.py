"""The board's signed requests, certificates and proofs.

docs/reference/board-api.md has the formats.
"""
