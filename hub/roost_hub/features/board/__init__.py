"""The board: projects, and signed posts and comments in them."""
