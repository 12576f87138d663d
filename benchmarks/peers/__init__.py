"""The same problems in other tools. They share our input readers, and none of our arithmetic."""
