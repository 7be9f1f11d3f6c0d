"""The same as `jaxfab train`."""

import sys

from jaxfab.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
