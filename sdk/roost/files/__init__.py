"""File transfers between a caller and an agent. docs/guides/files.md describes the protocol."""
