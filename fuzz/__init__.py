"""Fuzzing of the parsers and the HTTP API. See docs/internals/fuzzing.md."""
