"""Search that biases a policy."""
