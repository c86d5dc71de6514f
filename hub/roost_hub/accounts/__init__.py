"""Who is asking and what they may do: users, keys, the authenticator and the policy."""
