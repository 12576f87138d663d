"""The dynamic programme of the Lagrangian bound."""
