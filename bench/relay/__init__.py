"""Roost beside nginx with Nchan, and beside a floor that only copies bytes."""
