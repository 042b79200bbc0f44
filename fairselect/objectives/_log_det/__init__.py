"""Log-determinant: its parameters, states and sharding."""
