"""Dispatching rules and networks."""
