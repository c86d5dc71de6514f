"""The load generator. It imports none of Roost, so every server meets the same client."""
