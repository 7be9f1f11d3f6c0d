"""The command line with the toy in place of the real trainers, for tests that start many processes.

With KILL_EVERY=n the command is run again and again, and killed n file operations later each time.
"""

import os
import signal
import sys
from itertools import count

import orbax.checkpoint as ocp

from jaxfab.cli import main
from jaxfab.runs import rivals, session
from tests.support.toy import Toy


def die_at(number, folder):
    operations = count(1)

    def hook(event, arguments):
        watched = event in ("open", "os.mkdir", "os.rename", "os.remove", "os.rmdir")
        if watched and folder in str(arguments[0]) and next(operations) == number:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(hook)


def run_until_it_survives(stride):
    """Forking spares each attempt the imports, and is safe while JAX has not started."""
    assert ocp.PyTreeCheckpointHandler
    for kills in count():
        if not (child := os.fork()):
            die_at((kills + 1) * stride, sys.argv[sys.argv.index("--out") + 1])
            os._exit(main(sys.argv[1:]))
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if code != -signal.SIGKILL:
            print(kills)
            return code


if __name__ == "__main__":
    session.make_trainer = lambda *_: Toy()
    rivals.rival_rules = lambda _: {}  # playing them would compile the simulator
    stride = int(os.environ.get("KILL_EVERY", 0))
    sys.exit(run_until_it_survives(stride) if stride else main(sys.argv[1:]))
