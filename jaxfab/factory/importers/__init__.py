"""Public benchmark files as factories."""
