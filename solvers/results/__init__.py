"""What the public functions return, and the replay that each schedule in it has passed."""
