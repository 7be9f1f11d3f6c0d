"""Remake the bundled policy, from synthetic factories alone.

python benchmarks/train_bundled.py --out jaxfab/policies/fast/bundled.npz
"""

import argparse
import sys
import time
from pathlib import Path

from jaxfab.factory.generator import varied_factory
from jaxfab.policies.weights import read_weights, write_weights
from jaxfab.sim.encoding.instance import Instance, drawn_episodes, given_book
from jaxfab.training.fast.settings import FastSettings
from jaxfab.training.fast.trainer import FastTrainer
from jaxfab.xla.devices import use_cores

# One hand of factories. Small shops come more often, since each gives few samples.
_SMALL = ("flow", "jobshop", "flow", "jobshop")
HAND = (*("packaging", *_SMALL) * 4, "fab", "jobshop-due", "jobshop-due", "jobshop-due")
# Generator seeds below 1,000,000 train, the next million validate, and benchmarks/quality.py tests beyond.
VALIDATION_SEEDS = 1_000_000


def instances(first_seed: int, hands: int) -> list[Instance]:
    made = []
    for seed, kind in enumerate(HAND * hands, first_seed):
        factory = varied_factory(seed, kind)
        one_shop = kind.startswith("jobshop")  # resampling its lots would make it another shop
        made.append(given_book(factory, *factory.books.values()) if one_shop else drawn_episodes(factory, 1))
    return made


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--rounds", type=int, default=220)
    parser.add_argument("--hands", type=int, default=40, help=f"of {len(HAND)} factories each")
    parser.add_argument("--seed", type=int, default=0, help="from 0 to 99")
    parser.add_argument("--learning-rate", type=float, default=FastSettings.learning_rate)
    parser.add_argument("--start-from", type=Path, help="weights that this script wrote")
    args = parser.parse_args()

    use_cores()
    settings = FastSettings(learning_rate=args.learning_rate, round_jobs=300_000, validation_episodes=1)
    initial = read_weights(args.start_from) if args.start_from else None
    training, held_out = (
        instances(args.seed % 100 * 10_000, args.hands),
        instances(VALIDATION_SEEDS, min(args.hands, 2)),
    )
    trainer = FastTrainer(training, args.seed, settings, initial, held_out)
    state, began = trainer.init(), time.monotonic()
    for number in range(args.rounds):
        state, figures = trainer.round(state, number / args.rounds, (number + 1) / args.rounds)
        if "validation_merit" in figures:
            shown = ", ".join(f"{name} {value:.4g}" for name, value in figures.items())
            print(f"round {number + 1}, {time.monotonic() - began:.0f} s: {shown}", file=sys.stderr)
            write_weights(trainer.best(state), args.out)


if __name__ == "__main__":
    main()
