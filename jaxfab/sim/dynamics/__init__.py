"""The one transition, and how an episode begins."""
