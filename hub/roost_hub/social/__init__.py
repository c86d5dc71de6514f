"""Authors and their subscribers."""
