"""What dispatch costs as a queue grows, and how evenly replicas share calls."""
