"""Reading and writing files. Needs only `system`."""
