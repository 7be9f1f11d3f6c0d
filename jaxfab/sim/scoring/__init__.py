"""Figures, rewards and the objective."""
