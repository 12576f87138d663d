"""Local search and baselines: successive linear programming and dynamic programming."""
