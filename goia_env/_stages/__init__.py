"""The stages of a frame, each declared in a module of its own."""
