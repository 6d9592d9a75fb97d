"""What compiled code is made of: compilation, random draws and elementary functions."""
