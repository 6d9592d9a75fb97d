"""Turns results into statistics, rows, tables, titles and notes."""
