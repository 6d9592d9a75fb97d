"""What is said of results: statistics, rows, tables, titles and notes."""
