"""What a selector did, for a person to read: as text, in a notebook and as a page."""
