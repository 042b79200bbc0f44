"""The endings of image files, for code that must not need Pillow to know them."""

# HEIC needs a Pillow plug-in. It is listed anyway: an error beats a summary that omits a phone's photos.
IMAGE_SUFFIXES = (
    ".avif", ".bmp", ".gif", ".heic", ".heif", ".jfif", ".jp2", ".jpe", ".jpeg", ".jpg",
    ".pbm", ".pgm", ".png", ".pnm", ".ppm", ".tif", ".tiff", ".webp",
)  # fmt: skip
