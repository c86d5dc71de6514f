"""NIP, the identity frames of the Neural Protocol Suite, in their alpha.2 and current forms."""
