"""The piecewise MILP relaxation, with a verified branch and bound."""
