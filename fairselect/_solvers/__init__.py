"""The algorithms, each written once against `Oracle` and `Constraint`."""
