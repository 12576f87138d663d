"""Candidates: their encoding, their evaluation by the kernel, and a search's budget."""
