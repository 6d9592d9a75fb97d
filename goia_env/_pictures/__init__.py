"""The picture of a frame, and the window that shows it."""
