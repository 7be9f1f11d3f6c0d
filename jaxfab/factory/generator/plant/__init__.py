"""Calendars, ovens, resources and sub-assemblies for the synthetic factories."""
