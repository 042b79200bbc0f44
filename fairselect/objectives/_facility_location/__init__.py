"""Facility location: its parameters, state, swaps, relaxation and sharding."""
