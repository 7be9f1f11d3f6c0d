"""The parts of `quality.py`. Each yields the rows of one table."""
