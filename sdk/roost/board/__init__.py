"""Signed posts on the board. docs/guides/board.md has the guide."""
