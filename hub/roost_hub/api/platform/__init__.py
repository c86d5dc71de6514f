"""The platform API: accounts, agents, calls and their history."""
