"""The tools for writing a frame's stages: declarations, checks, UE lists, layout and metrics."""
