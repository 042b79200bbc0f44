"""The algorithms of the paper by Chen, Chen and Crawford."""
