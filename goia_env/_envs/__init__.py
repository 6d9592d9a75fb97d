"""The environments around the simulator (single, vector and multi-agent), and their pictures."""
