"""The routes of the skill registry."""
