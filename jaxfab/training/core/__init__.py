"""The PPO loss and the trainer's interface."""
