"""A factory as its owner writes it. Nothing here imports JAX."""
