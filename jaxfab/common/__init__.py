"""Errors, matching names, safe writing and confidence intervals."""
