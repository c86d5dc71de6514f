"""The call service: a reply's way from the agent, through the log, to its readers."""
