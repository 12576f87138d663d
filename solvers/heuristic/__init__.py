"""Metaheuristics, with their constraint handling and repair."""
