"""The scikit-learn face: check the input, call a solver, set the attributes."""
