"""What an update of `fast` sends between processes, how long that takes, and where scaling would end.

Two processes with one core each train on loopback. The estimate takes a ring of N processes, in which
an exchange is 2(N - 1) hops, each as long as a hop between these two.
"""

import argparse
import json
import socket
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

sys.path.append(str(Path(__file__).resolve().parents[1]))  # for a checkout that is not installed

EXCHANGES = 500
FEWEST_OPTIONS = 1024  # of a minibatch on each device, which is its size from 8 devices on


def measure(factory_name: str, rounds: int) -> dict[str, float]:
    import jax
    import optax
    from jax.flatten_util import ravel_pytree

    from jaxfab.scenarios.built_in import demand_multiplier, open_factory
    from jaxfab.sim.instance import drawn_episodes
    from jaxfab.training.leader_follower import LeaderFollowerTrainer, Training
    from jaxfab.training.settings import LeaderFollowerSettings
    from jaxfab.xla.devices import AXIS, SHARED, mesh, sharded

    factory, settings = open_factory(factory_name), LeaderFollowerSettings(batch=2 * FEWEST_OPTIONS)
    instances = [drawn_episodes(factory, demand_multiplier(None, factory))]
    trainer = LeaderFollowerTrainer(instances, 0, settings)

    def steps(state: Training) -> int:
        return int(optax.tree.get(state.learner.optimiser.inner_states["policy"], "count"))

    state = trainer.round(trainer.init(), 0, 0)[0]
    began, before = time.perf_counter(), steps(state)
    for _ in range(rounds):
        state = trainer.round(state, 0, 0)[0]
    update_seconds = (time.perf_counter() - began) / (steps(state) - before)

    gradient = ravel_pytree(state.learner.networks)[0]

    def exchange(x: Any) -> Any:
        return jax.lax.fori_loop(0, EXCHANGES, lambda _, x: jax.lax.pmean(x, AXIS), x)

    run = sharded(exchange, SHARED, SHARED, mesh())
    run(gradient).block_until_ready()
    began = time.perf_counter()
    run(gradient).block_until_ready()
    exchange_seconds = (time.perf_counter() - began) / EXCHANGES
    work = update_seconds - exchange_seconds
    return {
        "bytes_per_update": gradient.nbytes,
        "updates_per_round": (steps(state) - before) / rounds,
        "work_ms_per_update": 1e3 * work,
        "exchange_ms_per_update": 1e3 * exchange_seconds,
        "processes_at_half_speed": 1 + work / exchange_seconds,
    }


def main() -> int:
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("--factory", default="long-term", help="a path or a built-in scenario")
    flags.add_argument("--rounds", type=int, default=10)
    flags.add_argument("--member", nargs=2, help=argparse.SUPPRESS)
    args = flags.parse_args()
    if args.member:
        from jaxfab.runs import distributed
        from jaxfab.xla.devices import use_cores

        use_cores(1)
        distributed.join(args.member[0], 2, int(args.member[1]))
        distributed.connect_devices()
        figures = measure(args.factory, args.rounds)
        distributed.leave()
        print(json.dumps({name: round(value, 2) for name, value in figures.items()}))
        return 0

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        command = [sys.executable, *sys.argv, "--member", f"127.0.0.1:{probe.getsockname()[1]}"]
    pair = [subprocess.Popen([*command, str(i)], stdout=subprocess.PIPE, text=True) for i in range(2)]
    outputs = [process.communicate()[0] for process in pair]
    if any(process.returncode for process in pair):
        return 1
    print(outputs[0].splitlines()[-1])
    return 0


if __name__ == "__main__":
    sys.exit(main())
