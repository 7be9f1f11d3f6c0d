"""The experiments of `paper.py`: its cells, their runs, and the page made of them."""
