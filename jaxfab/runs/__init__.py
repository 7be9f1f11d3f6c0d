"""A training run: its folder, the loop that fills it, and the policy that it leaves."""
