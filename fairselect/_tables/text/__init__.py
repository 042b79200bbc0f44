"""Free text: the models that embed it, what rows share of it, and whether two texts say the same."""
