"""The HTTP APIs. Each translates requests for the services below it."""
