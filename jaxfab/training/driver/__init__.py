"""The training loop, budgets, signals and several processes."""
