"""What the hub offers besides calls. No feature imports another."""
