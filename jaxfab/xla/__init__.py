"""Single kernels, scalar reads and writes, and devices. Nothing here knows a factory."""
