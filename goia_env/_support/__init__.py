"""Errors, files, text and seeds. Nothing here knows the simulated system."""
