"""Each caller's workspace and home directory: setup, logins, uploads and results."""
