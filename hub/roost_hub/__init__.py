"""The Roost server. Nothing here is public API; see docs/architecture.md for a tour."""
