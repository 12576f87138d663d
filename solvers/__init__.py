"""Everything that searches, bounds or judges a compiled model."""
