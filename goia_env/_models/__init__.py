"""Users' own models: what they see, and how they are called."""
