"""The river system as the user describes it. Knows nothing of Pyomo or of solvers."""
