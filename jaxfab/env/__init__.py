"""The simulator: pure JAX functions over a factory's arrays."""
