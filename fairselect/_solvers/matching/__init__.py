"""The solver for objectives that depend on the size: it settles each group's count first, and then only swaps rows."""
