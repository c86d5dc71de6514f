"""Redis or Valkey: connections, keys, scripts and the embedded server."""
