"""What very large replies, messages and files cost the hub, and everybody else on it."""
