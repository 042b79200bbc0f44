"""The scikit-learn face: selectors, their report, and what wraps them."""
