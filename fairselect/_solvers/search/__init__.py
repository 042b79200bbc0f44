"""Local search: one driver, and a plain kind of move for objectives that bring none of their own."""
