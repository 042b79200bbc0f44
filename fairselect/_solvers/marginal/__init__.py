"""The solver for shares on several columns. It asks objectives for gains and losses, and nothing else."""
