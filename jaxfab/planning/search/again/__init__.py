"""Search from given jobs, with no rollout: what planning again and what-if trials build on."""
