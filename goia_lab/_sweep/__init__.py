"""Policies over a grid of settings: planning the points, computing them, and keeping them."""
