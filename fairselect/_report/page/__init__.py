"""A report as one HTML page that needs no script, no font and no other file."""
