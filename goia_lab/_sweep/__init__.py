"""Evaluates policies over a grid of parameter values, and saves and plots the results."""
