"""What stages are made of: the plan and its checks, the work list, the layout and the metrics."""
