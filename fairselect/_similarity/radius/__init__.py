"""Pairs of rows within a radius: all of them, or for very many rows nearly all."""
