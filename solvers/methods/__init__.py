"""Names of methods, the catalogue of their parts, and the default method."""
