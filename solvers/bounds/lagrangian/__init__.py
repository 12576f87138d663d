"""Lagrangian decomposition by reservoir."""
