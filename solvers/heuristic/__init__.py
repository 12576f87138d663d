"""Population methods and their parts."""
