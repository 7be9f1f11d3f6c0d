"""The simulator: episodes, turns, the transition and rollouts."""
