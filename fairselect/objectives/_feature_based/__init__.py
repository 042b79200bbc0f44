"""Feature-based selection: its parameters, state, relaxation and sharding."""
