"""Train one policy for any factory, on synthetic factories alone. Run it again to resume.

python benchmarks/train_bundled.py --work runs/general --out runs/general.npz
"""

import argparse
import sys
import time
from dataclasses import replace
from pathlib import Path
from random import Random

import jax
import numpy as np

from jaxfab.factory.generator import random_features, varied_factory
from jaxfab.floor.arrays import BEYOND_PAPER, FAB_RULES, RULES
from jaxfab.policies.weights import read_weights, write_weights
from jaxfab.runs.checkpoints import Checkpoints, Position, read_position, restore
from jaxfab.runs.metrics import new_row
from jaxfab.sim.instance import Instance, drawn_episodes, given_book
from jaxfab.training.leader_follower import LeaderFollowerTrainer
from jaxfab.training.settings import LeaderFollowerSettings
from jaxfab.xla.devices import use_cores

_LINES = ("packaging", "bottleneck", "small-plant", "tooled")
# The kinds in the order in which they take turns.
KINDS = (
    *(*_LINES, "flow", "jobshop", *_LINES, "jobshop-due", "parallel", *_LINES),
    *("flow", "jobshop", *_LINES, "one-machine", "fab", "bottleneck"),
)
PLANT_KINDS = (
    "small-plant",
    "jobshop-due",
    "tooled",
    "flow",
    "packaging",
    "parallel",
    "small-plant",
    "bottleneck",
    "jobshop",
)
MOST_SHIFTS = 40  # of a plant, where many factories teach more than long episodes
# Generator seeds below 1,000,000 train, the next million validate, and benchmarks/quality.py tests beyond.
VALIDATION_SEEDS = 1_000_000
CHECKPOINT_SECONDS = 60


def instances(first_seed: int, count: int, plants: bool) -> list[Instance]:
    # With the same rules, all share one program.
    made, rules = [], set(RULES) - FAB_RULES - (set() if plants else BEYOND_PAPER)
    for number, seed in enumerate(range(first_seed, first_seed + count)):
        kinds, random = PLANT_KINDS if plants else KINDS, Random(seed)
        kind = kinds[number % len(kinds)]
        factory = varied_factory(seed, kind, random_features(seed) if plants else ())
        factory = replace(factory, queue_order=random.choice(("arrival", "arrival", "any", "any", "arrival")))
        if factory.demand:
            made.append(
                drawn_episodes(
                    factory, 1, shifts=min(factory.shifts, MOST_SHIFTS) if plants else None, rules=rules
                )
            )
        elif kind == "flow" and not plants:
            weights = (1, 1, 1, 0.5, 3, 10) if random.random() < 0.4 else (1,)
            books = [
                [replace(lot, importance=random.choice(weights)) for lot in lots]
                for lots in factory.books.values()
            ]
            made.append(drawn_episodes(factory, 1, books=books, rules=rules))
        else:  # resampling its lots would make it another shop
            made.append(given_book(factory, next(iter(factory.books.values())), rules=rules))
    # One that is larger than the others would be compiled by itself.
    shapes = [str(jax.tree.map(np.shape, one.arrays)) for one in made]
    return [one for one, shape in zip(made, shapes, strict=True) if shape == shapes[0] or not plants]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--work", type=Path, required=True, help="a folder for checkpoints")
    parser.add_argument("--rounds", type=int, default=1000)
    parser.add_argument("--factories", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0, help="from 0 to 99")
    parser.add_argument("--start-from", type=Path, help="a file of weights, in place of random ones")
    parser.add_argument("--plants", action="store_true", help="train on ordinary plants")
    defaults = LeaderFollowerSettings(round_jobs=300_000, validation_episodes=1)
    flags = ("learning_rate", "hidden", "round_jobs")
    for name in flags:
        default = getattr(defaults, name)
        parser.add_argument(f"--{name.replace('_', '-')}", type=type(default), default=default)
    args = parser.parse_args()

    use_cores()
    trainer = LeaderFollowerTrainer(
        instances(args.seed % 100 * 10_000, args.factories, args.plants),
        args.seed,
        replace(defaults, **{name: getattr(args, name) for name in flags}),
        read_weights(args.start_from) if args.start_from else None,
        held_out=instances(VALIDATION_SEEDS, min(args.factories, 6 * len(KINDS)), args.plants),
    )
    state, rows, checkpoints = trainer.init(), [], Checkpoints(args.work)
    if last := checkpoints.last_good():
        state, rows = restore(last, state), list(read_position(last).rows)
    began, saved = time.monotonic() - (rows[-1]["seconds"] if rows else 0), time.monotonic()
    for number in range(len(rows), args.rounds):
        share = (number + 1) / args.rounds
        state, figures = trainer.round(state, number / args.rounds, share)
        episodes = int(figures.pop("episodes") + (rows[-1]["episodes"] if rows else 0))
        rows.append(new_row(episodes, time.monotonic() - began, figures))
        if "validation_merit" in figures:
            print(", ".join(f"{name} {value:g}" for name, value in rows[-1].items()), file=sys.stderr)
        if share == 1 or time.monotonic() > saved + CHECKPOINT_SECONDS:
            checkpoints.save(Position(rows, share), state, trainer.best(state))
            write_weights(trainer.best(state), args.out)
            saved = time.monotonic()
    write_weights(trainer.best(state), args.out)


if __name__ == "__main__":
    main()
