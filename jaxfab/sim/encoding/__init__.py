"""A `Factory` as padded arrays: NumPy, run once."""
