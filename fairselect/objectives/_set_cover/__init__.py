"""Set cover: its parameters, state, moves and sharding."""
