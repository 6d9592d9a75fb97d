"""What comes of a frame, judged against the truth."""
