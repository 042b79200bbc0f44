"""Radius cover: a set cover in which a row covers the rows near it."""
