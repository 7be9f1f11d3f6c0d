"""Improve a schedule: by biasing a policy, or by editing the schedule itself."""
