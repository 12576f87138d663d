"""Compiled kernels on plain arrays. Imports nothing else of this package."""
