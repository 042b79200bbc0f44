"""Tables with a column of photos: their paths, or their bytes."""
