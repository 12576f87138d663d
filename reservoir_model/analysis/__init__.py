"""Comparisons, sweeps, operating modes and indicators: analyses of runs and of schedules."""
