"""What mail costs the hub."""
