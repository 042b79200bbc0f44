"""What every layer needs: arrays, compiling, threads, memory, progress, extras, pickling and warnings."""
