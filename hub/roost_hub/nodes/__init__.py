"""How hub processes talk to each other, and how one leaves."""
