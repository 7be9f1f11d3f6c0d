"""Playing a policy through episodes, and the log of its jobs."""
