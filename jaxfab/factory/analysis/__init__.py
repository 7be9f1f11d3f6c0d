"""What a schedule means on the floor: runs, load, waits and each day's work."""
