"""The ground set, and the protocols by which objectives, constraints and solvers meet. No algorithm lives here."""
