"""Synthetic factories: those that ship with the package, and those drawn from a seed."""
