"""A subset that is distributed like the data."""
