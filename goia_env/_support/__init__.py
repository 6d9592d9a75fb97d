"""Helpers for errors, files, tables, text and seeds, which do not depend on the simulator."""
