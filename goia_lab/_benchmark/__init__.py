"""The benchmark: its tasks, their scores and the total."""
