"""Subsets to train on: a teacher judges the rows, recipes build subsets, and held-out rows choose among them."""
