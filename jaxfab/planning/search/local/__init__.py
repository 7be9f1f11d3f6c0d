"""Search that changes a schedule itself, and times the change without the simulator."""
