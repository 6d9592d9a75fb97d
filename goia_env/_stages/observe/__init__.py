"""What the agent sees. A UE may read the truth about itself."""
