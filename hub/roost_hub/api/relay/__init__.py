"""The relay API, which the operator's platform uses with the platform secret."""
