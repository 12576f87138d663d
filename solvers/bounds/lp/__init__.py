"""The LP relaxation, solved with cutting planes."""
