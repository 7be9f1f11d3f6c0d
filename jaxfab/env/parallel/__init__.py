"""The parallel view: one follower for each operation, all acting together at each decision point."""
