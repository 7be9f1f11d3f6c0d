"""PPO, the training methods, and runs."""
