"""Schedules in plain Python: the floor's rules, the checker, and what follows from them. Needs no JAX."""
