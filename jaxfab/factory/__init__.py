"""The public names of the generator and the importers."""
