"""NIP identities: who an agent is by key, on whose word, and until when."""
