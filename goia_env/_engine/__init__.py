"""The engine that runs a frame's stages in order, on a batch of worlds and several threads."""
