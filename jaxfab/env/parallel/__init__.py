"""The parallel view: one follower for each operation, all acting together at each decision point."""

from jaxfab.env.parallel.view import ParallelEnv, ParallelObservation

__all__ = ["ParallelEnv", "ParallelObservation"]
