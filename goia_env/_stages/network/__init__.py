"""What the network measures and decides. Only its measurements may read the truth."""
