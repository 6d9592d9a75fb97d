"""Support for compiled code: compilation, random draws and elementary functions."""
