"""The floor in JAX: a factory's arrays, an episode's state, and the rules that change it."""
