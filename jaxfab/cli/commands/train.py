"""Train a policy for a factory, and compare it with the dispatching rules."""

import shlex
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping

from jaxfab import api
from jaxfab.cli.commands.evaluate import evaluate_with_progress
from jaxfab.cli.shared import cluster, flags
from jaxfab.cli.shared.console import say, show
from jaxfab.cli.shared.progress import Progress
from jaxfab.cli.shared.runtime import use_cache, use_devices
from jaxfab.cli.shared.settings import add_settings, given_settings
from jaxfab.cli.shared.tables import evaluation_table
from jaxfab.training.driver.request import MINUTES, PAPER_EPISODES
from jaxfab.training.driver.stopping import Stopped
from jaxfab.training.methods import FAST, METHODS, RULE
from jaxfab.training.runs.folder import Run

_TEST_JOBS = 1_000_000  # for each policy: about 20 seconds for all of them on two cores
_SHOWN = {"completion_rate": "on time", "validation_completion_rate": "in validation"}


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
        help=f"train on this many, and repeatably (default for the paper's models: {PAPER_EPISODES:,})",
    )
    flags.add_seed(parser, None)
    start = parser.add_mutually_exclusive_group()
    start.add_argument(
        "--start-from",
        metavar="RUN",
        type=flags.path,
        help="begin with this run's policy, not the bundled one",
    )
    start.add_argument("--from-scratch", action="store_true", help="begin with random weights")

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
    flags.add_devices(parser)
    cluster.add_arguments(parser)
    add_settings(parser)


def run(args: Namespace) -> int:
    method = args.method
    if method is None:
        method = Run(args.out).config.method if args.resume and args.out and Run(args.out).exists() else FAST
    settings = given_settings(args, method)
    use_cache()
    use_devices(args.devices)
    try:
        with cluster.processes(args) as writer, Progress("training") as bar:
            latest: dict[str, float] = {}

            def progress(share: float, row: Mapping[str, float]) -> None:
                latest.update(row)
                shown = [f"{label} {latest[name]:.1%}" for name, label in _SHOWN.items() if name in latest]
                bar.update(share, ", ".join([f"{row['episodes']:,.0f} episodes", *shown]))

            if writer:
                say("Starting. The first round compiles, which is slow only the first time.")
            trained = api.train(
                args.factory,
                demand=args.demand,
                orders=args.orders,
                queue_order=args.queue_order,
                objective=args.objective,
                method=args.method,
                minutes=args.minutes,
                episodes=args.episodes,
                seed=args.seed,
                out=args.out,
                resume=args.resume,
                overwrite=args.overwrite,
                start_from=args.start_from,
                from_scratch=args.from_scratch,
                checkpoint_seconds=args.checkpoint_seconds,
                tensorboard=args.tensorboard,
                progress=progress if writer else None,
                **settings,
            )
    except Stopped as stop:
        command = shlex.join(["jaxfab", "train", "--resume", "--out", str(stop.folder)])
        say(f"Stopped, with every finished round saved. To go on: {command}")
        return 128 + stop.number
    if writer:
        last = trained.metrics[-1]
        say(f"Trained on {last['episodes']:,.0f} episodes in {last['seconds']:,.0f} s: {trained.folder}")
        _compare(trained, args.test_episodes)
    return 0


def _compare(trained: api.Trained, episodes: int | None) -> None:
    """Print the policy beside the rules, and write the run's report."""
    from jaxfab.planning.evaluation import affordable_episodes
    from jaxfab.policies.rules import RULES
    from jaxfab.report import write_evaluation_report

    run = Run(trained.folder)
    factory, config = run.factory, run.config
    if episodes is None:
        episodes = affordable_episodes(factory, config.demand, run.books, _TEST_JOBS)
    evaluation = None
    if episodes:
        evaluation = evaluate_with_progress(
            factory,
            [trained.policy, *RULES],
            demand=config.demand if factory.demand and not run.books else None,
            orders=run.books or (),
            episodes=episodes,
            seed=config.seed,
        )
    results = evaluation.episodes if evaluation else {}
    write_evaluation_report(
        run.report_file, f"{config.method} on {factory.name}", results, curve=trained.metrics
    )
    if evaluation:
        show(evaluation_table(evaluation))
    say(f"Wrote {run.report_file}")
