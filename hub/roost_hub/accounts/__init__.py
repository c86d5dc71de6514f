"""Users, their tokens, and the ways to get one."""
