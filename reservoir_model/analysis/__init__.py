"""What is learnt from many runs or from a finished schedule."""
