"""Compare policies on the same drawn episodes."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from jaxfab import api
from jaxfab.cli.shared import flags
from jaxfab.cli.shared.console import say, show, show_json
from jaxfab.cli.shared.outputs import check_output, input_files
from jaxfab.cli.shared.progress import Progress
from jaxfab.cli.shared.runtime import use_cache, use_devices
from jaxfab.factory.scenarios.lookup import demand_multiplier, open_factory

if TYPE_CHECKING:
    from jaxfab.planning.evaluation import Evaluation


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_factory(parser)
    parser.add_argument(
        "--policy",
        type=flags.path,
        nargs="+",
        action="extend",
        required=True,
        help=f"{flags.POLICY_HELP}. The first is compared with the others",
    )
    flags.add_episode_source(parser)
    flags.add_planning(parser)
    parser.add_argument("--episodes", metavar="N", type=flags.whole(1), default=100, help="(default: 100)")
    flags.add_seed(parser)
    parser.add_argument("--report", metavar="FILE", type=flags.path, help="also write an HTML report")
    flags.add_json(parser)
    flags.add_devices(parser)


def run(args: Namespace) -> int:
    factory = open_factory(args.factory, **flags.planning(args))
    demand = demand_multiplier(args.demand, factory)
    if args.report:
        check_output(args.report, input_files(args.factory, [*args.orders, *args.policy]))
    use_cache()
    use_devices(args.devices)
    with evaluating() as progress:
        evaluation = api.evaluate(
            factory,
            args.policy,
            demand=args.demand,
            orders=args.orders,
            episodes=args.episodes,
            seed=args.seed,
            progress=progress,
        )
    if args.json:
        setting = {"factory": factory.name, "demand": demand, "episodes": args.episodes, "seed": args.seed}
        setting |= {"queue_order": factory.queue_order, "objective": factory.objective}
        show_json({**_summary(evaluation), **setting})
    else:
        from jaxfab.cli.shared.comparison import comparison_tables
        from jaxfab.report.comparison import Comparison

        show(comparison_tables(Comparison(evaluation.episodes, factory.objective)))
    if args.report:
        from jaxfab.report import write_evaluation_report

        title = f"Evaluation on {factory.name}"
        write_evaluation_report(args.report, title, evaluation.episodes, objective=factory.objective)
        say(f"Wrote {args.report}")
    return 0


@contextmanager
def evaluating() -> Iterator[Callable[[int, int], None]]:
    """Yield an evaluation's `progress`, which shows a bar."""
    with Progress("evaluating", quiet_seconds=2) as bar:
        yield lambda done, total: bar.update(done / total, f"{done:,} of {total:,} episodes")


def _summary(evaluation: "Evaluation") -> dict[str, object]:
    first, *others = evaluation.episodes
    figures = evaluation.episodes[first]
    means = {
        name: {figure: evaluation.mean(name, figure) for figure in figures} for name in evaluation.episodes
    }
    gaps = {
        name: {figure: evaluation.difference(name, first, figure) for figure in figures} for name in others
    }

    def part(estimates: dict[str, dict[str, tuple[float, float]]], index: int) -> object:
        return {
            name: {figure: pair[index] for figure, pair in row.items()} for name, row in estimates.items()
        }

    return {
        "policies": part(means, 0),
        "intervals": part(means, 1),
        "differences": part(gaps, 0),
        "difference_intervals": part(gaps, 1),
    }
