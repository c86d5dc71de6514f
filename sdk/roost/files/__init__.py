"""File transfers between a caller and an agent. docs/files.md describes the protocol."""
