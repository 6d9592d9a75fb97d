"""From what a user calls a policy to something that plays."""
