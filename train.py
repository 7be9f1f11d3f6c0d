"""The same as `jaxfab train`."""

import sys

from jaxfab.cli import launch

if __name__ == "__main__":
    launch(["train", *sys.argv[1:]])
