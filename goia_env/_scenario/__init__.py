"""The scenario: its fields, presets and files."""
