"""The simulator's faces: single, vector and multi-agent."""
