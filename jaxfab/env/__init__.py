"""The simulator as an environment: its views and observations."""
