"""What stages are made of: the plan and its checks, the sheet, the layout and the figures."""
