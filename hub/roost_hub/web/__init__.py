"""What all HTTP routes share: access, bodies, error shapes and event streams."""
