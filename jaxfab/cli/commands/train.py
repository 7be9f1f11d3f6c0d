"""Train a policy for a factory, and compare it with what it started from and with the rules."""

import shlex
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from jaxfab import api
from jaxfab.cli.shared import cluster, flags
from jaxfab.cli.shared.console import say
from jaxfab.cli.shared.progress import Progress
from jaxfab.cli.shared.runtime import use_cache, use_devices
from jaxfab.cli.shared.settings import add_settings, given_settings
from jaxfab.cli.shared.watching import Watch, opening
from jaxfab.training.driver.request import MINUTES, Request
from jaxfab.training.driver.seeds import seed_runs
from jaxfab.training.driver.session import train_session
from jaxfab.training.driver.stopping import Stopped
from jaxfab.training.methods import FAST, METHODS, RULE
from jaxfab.training.paper import PAPER_EPISODES, PLUS, PLUS_EPISODES
from jaxfab.training.runs.config import RunConfig
from jaxfab.training.runs.folder import Run
from jaxfab.training.runs.seeds import Seeds

if TYPE_CHECKING:
    from jaxfab.cli.shared.closing import Finished
    from jaxfab.policies.base import Policy


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_factory(parser, required=False)
    flags.add_episode_source(parser)
    flags.add_planning(parser)
    parser.add_argument("--method", metavar="NAME", help=f"{', '.join(METHODS)} (default: {FAST})")
    budget = parser.add_mutually_exclusive_group()
    budget.add_argument(
        "--minutes",
        metavar="M",
        type=flags.number,
        help="train this long, compiling included "
        f"(default for {FAST}: {MINUTES[FAST]:g}; for {RULE}: {MINUTES[RULE]:g})",
    )
    budget.add_argument(
        "--episodes",
        metavar="N",
        type=flags.whole(1),
        help="train on this many, and repeatably "
        f"(default for the paper's models: {PAPER_EPISODES:,}; for {PLUS}: {PLUS_EPISODES:,})",
    )
    flags.add_seed(parser, None)
    parser.add_argument(
        "--seeds",
        metavar="N",
        type=flags.whole(1, 1000),
        help="train N runs, with the seeds from --seed on, and report their mean and spread",
    )
    parser.add_argument(
        "--config",
        metavar="FILE",
        type=flags.path,
        help="repeat a run, given as its run.json or its folder; other flags replace its settings",
    )
    start = parser.add_mutually_exclusive_group()
    start.add_argument(
        "--start-from",
        metavar="RUN",
        type=flags.path,
        help="begin with this run's policy, or with 'default', the bundled one (as on your own factory)",
    )
    start.add_argument(
        "--from-scratch",
        action="store_true",
        help="begin with random weights (as on a built-in scenario)",
    )

    group = parser.add_argument_group("the run's folder")
    group.add_argument("--out", metavar="RUN", type=flags.path, help="(default: a new folder under runs/)")
    taken = group.add_mutually_exclusive_group()
    taken.add_argument("--resume", action="store_true", help="go on with the run in --out")
    taken.add_argument("--overwrite", action="store_true", help="replace the run in --out")
    group.add_argument(
        "--checkpoint-seconds",
        metavar="X",
        type=flags.number,
        default=api.CHECKPOINT_SECONDS,
        help="time between checkpoints (default: %(default)g)",
    )
    group.add_argument("--tensorboard", action="store_true", help="also log the metrics for TensorBoard")
    parser.add_argument(
        "--test-episodes",
        metavar="N",
        type=flags.whole(0),
        help="for the closing comparison; 0 skips it (default: 100, or fewer for a large factory)",
    )
    parser.add_argument(
        "--compare",
        metavar="RUN",
        type=flags.path,
        nargs="+",
        action="extend",
        default=[],
        help="add these runs or other policies to the closing comparison, such as a run of the method rule",
    )
    flags.add_json(parser)
    flags.add_devices(parser)
    cluster.add_arguments(parser)
    add_settings(parser)


def run(args: Namespace) -> int:
    resumed = _resumed(args)
    request = _request(args, resumed)
    several = args.seeds is not None or (args.resume and args.out and Seeds(args.out).exists())
    use_cache()
    use_devices(args.devices)
    parent = None
    try:
        with cluster.processes(args) as writer:
            if writer:
                say(opening(request, resumed))
                say("The first round compiles, which is slow only the first time.")
            others = _load(args.compare)
            if several:
                with seed_runs(
                    request, args.seeds, args.out, resume=args.resume, overwrite=args.overwrite
                ) as group:
                    parent = group.folder
                    finished = [_train(Request(), args, writer, group.run(s).folder) for s in group.read()]
            else:
                finished = [_train(request, args, writer)]
    except Stopped as stop:
        command = shlex.join(["jaxfab", "train", "--resume", "--out", str(parent or stop.folder)])
        say(f"Stopped, with every finished round saved. To go on: {command}")
        return 128 + stop.number
    if writer:
        from jaxfab.cli.shared.closing import close

        close(finished, parent, others, args.test_episodes, args.json)
    return 0


def _resumed(args: Namespace) -> RunConfig | None:
    """The settings of the run that goes on, or of the first of several."""
    if not (args.resume and args.out):
        return None
    group = Seeds(args.out)
    return next((run.config for run in (Run(args.out), *map(group.run, group.read())) if run.exists()), None)


def _request(args: Namespace, resumed: RunConfig | None) -> Request:
    request = Request(
        factory=args.factory,
        demand=args.demand,
        orders=args.orders,
        **flags.planning(args),
        method=args.method,
        minutes=args.minutes,
        episodes=args.episodes,
        seed=args.seed,
        start_from=args.start_from,
        from_scratch=args.from_scratch,
        config=args.config,
        command=args.command_line,
    )
    method = args.method or (resumed.method if resumed else request.filled.method) or FAST
    return replace(request, settings=given_settings(args, method))


def _train(request: Request, args: Namespace, writer: bool, seed_folder: Path | None = None) -> "Finished":
    """One run. That of one seed among several has been made already."""
    with Progress(seed_folder.name if seed_folder else "training") as bar:
        watch = Watch(bar, compares=writer and args.test_episodes != 0)
        run, rows = train_session(
            request,
            seed_folder or args.out,
            resume=bool(seed_folder) or args.resume,
            overwrite=not seed_folder and args.overwrite,
            checkpoint_seconds=args.checkpoint_seconds,
            tensorboard=args.tensorboard,
            progress=watch.progress if writer else None,
            prepare=watch.prepare,  # in every process, so that none waits long for another
        )
    if writer:
        say(f"Trained on {rows[-1]['episodes']:,.0f} episodes in {rows[-1]['seconds']:,.0f} s: {run.folder}")
    from jaxfab.cli.shared.closing import Finished

    return Finished(run, rows, watch.rules)


def _load(sources: Sequence[str]) -> "dict[str, Policy]":
    """The policies of --compare, before training, so that a faulty one is reported at once."""
    if not sources:
        return {}
    from jaxfab.training.runs.loading import load_policy

    return {source: load_policy(source) for source in sources}
