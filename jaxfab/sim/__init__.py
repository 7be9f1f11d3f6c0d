"""The simulator: a factory's static arrays, and an episode's state."""
