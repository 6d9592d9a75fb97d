"""The process that we run in: its workers, its warnings, and the code that users bring."""
