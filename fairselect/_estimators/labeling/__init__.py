"""The rows to label next."""
