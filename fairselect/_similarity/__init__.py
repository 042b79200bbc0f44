"""Kernels, neighbour search, and the stored similarities that objectives work on."""
