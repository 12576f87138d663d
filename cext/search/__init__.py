"""Variation operators and ranking measures for the metaheuristics."""
