"""Pages and figures. They are drawn from results as they are stored, and need no solver."""
