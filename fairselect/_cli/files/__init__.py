"""Table files: reading their cells, and writing chosen rows as they came."""
