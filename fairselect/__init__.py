"""Pick a small subset that stands for a data set and treats every group fairly."""

__version__ = "1.0.0"
