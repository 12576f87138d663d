"""Relaxations that prove a bound on the objective. docs/bounds.md has the arguments."""
