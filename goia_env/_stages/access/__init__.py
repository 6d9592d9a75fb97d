"""The push subframe: who gets through."""
