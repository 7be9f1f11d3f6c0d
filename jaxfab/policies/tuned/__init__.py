"""The composite rule as tuned to each built-in scenario."""
