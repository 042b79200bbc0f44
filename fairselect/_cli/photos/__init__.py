"""The command's work on photos: a folder of them, or a table's column."""
