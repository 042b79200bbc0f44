"""Selecting in one pass over rows that arrive in chunks."""
