"""The routes that set up and carry file transfers."""
