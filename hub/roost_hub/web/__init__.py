"""What all HTTP surfaces share: routing, credentials, bodies, error shapes and event streams."""
