"""Raw tables as features: numbers, categories, dates, text and gaps, with no column outweighing the others."""

from fairselect._tables.encoder import TableEncoder

__all__ = ["TableEncoder"]
