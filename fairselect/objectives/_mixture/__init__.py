"""A weighted sum of objectives."""
