"""Shares on several columns at once. This is no matroid, so even finding one allowed selection takes a solver."""
