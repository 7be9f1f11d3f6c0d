"""Search for a better schedule of one order book, on the simulator."""
