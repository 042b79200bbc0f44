"""A probability sample to measure something on, and the estimates that it gives."""
