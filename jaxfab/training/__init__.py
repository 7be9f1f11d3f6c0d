"""PPO, and the training methods."""
