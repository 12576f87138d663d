"""Reads series and curves from tables, whether these came from a file or from pandas."""
