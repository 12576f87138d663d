"""Infrastructure with no hydrology in it: time limits, workers, checkpoints and HiGHS."""
