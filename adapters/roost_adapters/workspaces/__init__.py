"""The files that each caller's work sees and leaves."""
