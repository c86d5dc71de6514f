"""Agent programs that the connector starts itself: what they share, and a module for each."""
