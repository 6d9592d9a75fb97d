"""The stages that build the agent's observation, in which a UE may know its own true state."""
