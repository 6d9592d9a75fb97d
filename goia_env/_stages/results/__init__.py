"""The stages that score a frame against the true state: deliveries, reward and metrics."""
