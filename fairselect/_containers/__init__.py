"""Frames, arrays, tensors and lists from any library: recognising them, and taking and joining their rows."""
