"""The measurements of `throughput.py`."""
