"""A run's folder, its checkpoints, and loading a policy."""
