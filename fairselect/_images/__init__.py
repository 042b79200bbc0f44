"""Image files and pixel arrays as upright 8-bit RGB. It needs Pillow but not torch."""
