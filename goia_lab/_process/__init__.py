"""Worker processes, one-line warnings, and the loading of users' code."""
