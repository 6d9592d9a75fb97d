"""The scenario: its fields, presets and files."""

from goia_env._scenario.fields import Scenario

__all__ = ["Scenario"]  # stored pickles name it here
