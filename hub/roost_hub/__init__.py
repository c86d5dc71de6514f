"""The Roost server. Nothing here is public API; see docs/internals/architecture.md for a tour."""
