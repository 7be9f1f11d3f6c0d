"""Learned factory scheduling on a fast JAX simulator."""
