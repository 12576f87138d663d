"""Methods built on linear programmes."""
