"""A folder of photos as people keep them: with splits, class folders, masks, side files and annotations.

Files are known by their path below the folder, as a string with forward slashes, since there may be a million.
"""
