"""Graph cut: its parameters, state and moves."""
