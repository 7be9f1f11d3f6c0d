"""What no schedule of an order book can beat."""
