"""Other solvers as methods. Each is an optional dependency, and its answer is replayed."""
