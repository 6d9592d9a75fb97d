"""Loads the policies that users name, checks them against a scenario, and plays them."""
