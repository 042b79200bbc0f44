"""Selection as a step before a model."""
