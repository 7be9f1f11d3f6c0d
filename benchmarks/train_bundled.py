"""Train one policy for any factory, from random weights and on synthetic factories alone.

python benchmarks/train_bundled.py [--work FOLDER] [--minutes M]

Run it again to go on. Ctrl-C saves first.
"""

import argparse
import math
import sys
import time
from dataclasses import fields
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent))  # so that it also runs in a checkout that is not installed

from suites.bundled.folder import Folder  # noqa: E402
from suites.bundled.trainer import Settings, Trainer  # noqa: E402

from jaxfab import InputError, use_cache  # noqa: E402
from jaxfab.runs.metrics import new_row  # noqa: E402
from jaxfab.runs.stopping import StopSignals  # noqa: E402
from jaxfab.xla.devices import use_cores  # noqa: E402

VALIDATED_EVERY = 100  # rounds


def train(folder: Folder, seconds: float) -> None:
    """The curve's seconds count the rounds alone."""
    trainer, rounds, until = Trainer(folder.settings), folder.settings.all_rounds, time.monotonic() + seconds
    state, last = folder.restored(trainer.init()), folder.curve[-1] if folder.curve else {}
    spent, episodes, stops = last.get("seconds", 0), last.get("episodes", 0), False
    with StopSignals() as signals:
        while state.rounds < rounds and not stops:
            began = time.monotonic()
            state, figures = trainer.round(state)
            spent, episodes = spent + time.monotonic() - began, episodes + figures.pop("episodes")
            stops = bool(signals.number) or time.monotonic() > until
            if stops or state.rounds == rounds or state.rounds % VALIDATED_EVERY == 0:
                judged = {"rounds": int(state.rounds), **trainer.validate(state.average), **figures}
                folder.save(state, row := new_row(int(episodes), spent, judged))
                print(", ".join(f"{name} {value:g}" for name, value in row.items()), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--work", type=Path, default=HERE / "results" / "bundled", help="the run's folder")
    parser.add_argument("--minutes", type=float, default=math.inf, help="stop after so long, to go on later")
    for field in fields(Settings):
        text = f"{field.metadata['help']} (default: {field.default})"
        flag, kind = f"--{field.name.replace('_', '-')}", type(field.default)
        parser.add_argument(flag, type=kind, default=argparse.SUPPRESS, help=text)
    given = vars(parser.parse_args())
    work, minutes = given.pop("work"), given.pop("minutes")
    use_cache()
    use_cores()
    try:
        train(Folder(work, given), 60 * minutes)
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
