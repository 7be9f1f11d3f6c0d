"""Compare policies on the same drawn episodes."""

from argparse import ArgumentParser, Namespace

from jaxfab import api
from jaxfab.cli import flags
from jaxfab.cli.console import evaluating, say, show, show_json
from jaxfab.cli.flags import check_output, input_files
from jaxfab.cli.runtime import set_up_jax, use_devices
from jaxfab.model.calendar import DAY
from jaxfab.scenarios.built_in import demand_multiplier, open_factory

_STEADY_JOBS = 20_000_000  # for each policy, unless told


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
    parser.add_argument(
        "--episodes",
        metavar="N",
        type=flags.whole(1),
        help="(default: 100, or fewer of a large steady factory)",
    )
    parser.add_argument(
        "--days", metavar="DAYS", type=flags.number, help="the horizon (default: the factory's own)"
    )
    parser.add_argument(
        "--warm-up",
        metavar="DAYS",
        type=flags.number,
        default=0,
        help="the first days, which count for nothing",
    )
    flags.add_seed(parser)
    parser.add_argument("--report", metavar="FILE", type=flags.path, help="also write an HTML report")
    flags.add_json(parser)
    flags.add_devices(parser)


def run(args: Namespace) -> int:
    factory = open_factory(args.factory, **flags.planning(args))
    demand = demand_multiplier(args.demand, factory)
    if args.report:
        check_output(args.report, input_files(args.factory, [*args.orders, *args.policy]))
    set_up_jax()
    use_devices(args.devices)
    episodes = args.episodes or 100
    if args.episodes is None and factory.releases and not args.orders:
        from jaxfab.planning.evaluation import affordable_episodes

        episodes = affordable_episodes(factory, demand, None, _STEADY_JOBS, (args.days or 0) * DAY)
    with evaluating() as progress:
        evaluation = api.evaluate(
            factory,
            args.policy,
            demand=args.demand,
            orders=args.orders,
            episodes=episodes,
            days=args.days,
            warm_up=args.warm_up,
            seed=args.seed,
            progress=progress,
        )
    from jaxfab.cli.tables import comparison_json, comparison_tables
    from jaxfab.report.comparison import Comparison

    if args.json:
        show_json(comparison_json(evaluation, factory, demand, episodes, args.seed))
    else:
        show(comparison_tables(Comparison(evaluation.episodes, factory.objective), flow=True))
    if args.report:
        from jaxfab.report import write_evaluation_report

        title = f"Evaluation on {factory.name}"
        write_evaluation_report(
            args.report, title, evaluation.episodes, objective=factory.objective, flow=evaluation
        )
        say(f"Wrote {args.report}")
    return 0
