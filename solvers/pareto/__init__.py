"""Several objectives at once: searches for the front, and a proven outer front."""
