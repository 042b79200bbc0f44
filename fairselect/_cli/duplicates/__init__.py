"""``--dedupe`` on a table: which rows say the same, in memory that does not grow with their width."""
