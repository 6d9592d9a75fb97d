"""Running the stages: their order, the batch, and threads."""
