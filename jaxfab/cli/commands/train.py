"""Train a policy for a factory, and compare it with what it started from and with the rules."""

import shlex
import textwrap
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from jaxfab import api
from jaxfab.cli.commands.evaluate import evaluating
from jaxfab.cli.shared import cluster, flags
from jaxfab.cli.shared.console import say, show
from jaxfab.cli.shared.progress import Progress
from jaxfab.cli.shared.runtime import use_cache, use_devices
from jaxfab.cli.shared.settings import add_settings, given_settings
from jaxfab.training.driver.request import MINUTES
from jaxfab.training.driver.stopping import Stopped
from jaxfab.training.methods import FAST, METHODS, RULE
from jaxfab.training.paper import PAPER_EPISODES, PLUS, PLUS_EPISODES
from jaxfab.training.runs.folder import Run

if TYPE_CHECKING:
    from jaxfab.policies.base import Policy

_TEST_JOBS = 2_000_000  # for each policy in the closing comparison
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
        help="train on this many, and repeatably "
        f"(default for the paper's models: {PAPER_EPISODES:,}; for {PLUS}: {PLUS_EPISODES:,})",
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
    parser.add_argument(
        "--compare",
        metavar="RUN",
        type=flags.path,
        nargs="+",
        action="extend",
        default=[],
        help="add these runs or other policies to the closing comparison, such as a run of the method rule",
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

            others = _load(args.compare)
            if writer:
                say("Starting. The first round compiles, which is slow only the first time.")
            trained = api.train(
                args.factory,
                demand=args.demand,
                orders=args.orders,
                **flags.planning(args),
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
        _compare(trained, others, args.test_episodes)
    return 0


def _load(sources: Sequence[str]) -> "dict[str, Policy]":
    """The policies of --compare, before training, so that a faulty one is reported at once."""
    if not sources:
        return {}
    from jaxfab.training.runs.loading import load_policy

    return {source: load_policy(source) for source in sources}


def _compare(trained: api.Trained, others: "Mapping[str, Policy]", episodes: int | None) -> None:
    """Print the policy beside its rivals, and write the run's report."""
    from jaxfab.cli.shared.comparison import comparison_tables
    from jaxfab.planning.evaluation import affordable_episodes, best_plain_rule, evaluate_policies
    from jaxfab.report import write_evaluation_report
    from jaxfab.report.comparison import Comparison
    from jaxfab.training.runs.rivals import rivals

    run = Run(trained.folder)
    factory, config = run.factory, run.config
    if episodes is None:
        episodes = affordable_episodes(factory, config.demand, run.books, _TEST_JOBS)
    evaluation, baseline = None, None
    if episodes:
        usual = rivals(run, best_plain_rule(factory, config.demand, run.books, episodes, config.seed))
        policies = {"trained policy": trained.policy, **usual}
        policies |= {f"./{name}" if name in policies else name: policy for name, policy in others.items()}
        with evaluating() as progress:
            evaluation = evaluate_policies(
                factory, policies, config.demand, run.books, episodes, config.seed, progress
            )
        comparison, baseline = Comparison(evaluation.episodes, factory.objective), next(iter(usual))
        show(f"{comparison_tables(comparison)}\n\n{textwrap.fill(comparison.conclusion(baseline), 110)}")
    write_evaluation_report(
        run.report_file,
        f"{config.method} on {factory.name}",
        evaluation.episodes if evaluation else {},
        curve=trained.metrics,
        objective=factory.objective,
        baseline=baseline,
    )
    say(f"Wrote {run.report_file}")
