"""Discrete choices: the side of each prohibited zone, and the hump of each hill chart."""
