"""NIP identities: agents' keys, and the certificates and revocations that apply to them."""
