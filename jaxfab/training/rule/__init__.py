"""Tune the composite rule's weights by an evolution strategy."""
