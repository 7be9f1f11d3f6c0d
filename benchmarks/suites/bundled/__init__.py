"""The training of the bundled policy."""
