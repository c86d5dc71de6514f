"""The one durable queue for HTTP requests that the hub itself makes."""
