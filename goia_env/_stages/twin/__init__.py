"""What the sensors observe, and how wrong the twin is about it."""
