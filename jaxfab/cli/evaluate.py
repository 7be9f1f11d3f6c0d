"""Compare policies on the same drawn episodes, or play a saved plan."""

import warnings
from argparse import ArgumentParser, Namespace
from pathlib import Path

from jaxfab import api
from jaxfab.check.checker import check_schedule
from jaxfab.cli import flags
from jaxfab.cli.console import evaluating, say, show, show_json
from jaxfab.cli.outputs import check_output, input_files
from jaxfab.cli.risk import risk_json, risk_text
from jaxfab.cli.runtime import set_up_jax, use_devices
from jaxfab.common.errors import InputError
from jaxfab.files.plans import open_previous
from jaxfab.files.reading import read_orders
from jaxfab.model import Factory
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
        help=f"{flags.POLICY_HELP}. The first is compared with the others. "
        "Or one saved plan, with its book as --orders",
    )
    flags.add_episode_source(parser)
    flags.add_planning(parser)
    parser.add_argument(
        "--episodes",
        metavar="N",
        type=flags.whole(1),
        help="(default: 100, or fewer of a large steady factory; 1,000 plays of a plan)",
    )
    flags.add_spread(parser)
    parser.add_argument("--now", metavar="TIME", help="for a plan: what has begun by then is taken as it is")
    flags.add_columns(parser)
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
    if any(Path(name).suffix.lower() in (".csv", ".xlsx") for name in args.policy):
        return _play_plan(args, factory)
    if given := [flag for flag in ("spread", "now", "column") if getattr(args, flag) not in (None, [])]:
        raise InputError(f"--{given[0]} goes with a saved plan as --policy, and not with a policy")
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


def _play_plan(args: Namespace, factory: Factory) -> int:
    if len(args.policy) > 1 or len(args.orders) != 1:
        raise InputError("a saved plan is played alone, with its own order book: --orders BOOK --policy PLAN")
    if given := [flag for flag in ("demand", "days", "warm_up") if getattr(args, flag)]:
        raise InputError(
            f"--{given[0].replace('_', '-')} goes with drawn episodes, and not with a saved plan"
        )
    lots, name = read_orders(args.orders[0], factory, columns=dict(args.column)), args.policy[0]
    with evaluating() as progress:
        risk = api.evaluate_plan(
            name,
            lots,
            factory,
            spread=args.spread,
            now=args.now,
            plays=args.episodes or api.PLAYS,
            seed=args.seed,
            progress=progress,
        )
    if args.json:
        show_json(risk_json(risk))
    else:
        show(risk_text(risk, factory, lots))
    if args.report:
        from jaxfab.report import write_schedule_report

        with warnings.catch_warnings(action="ignore"):  # it has been read once
            jobs = open_previous(name, factory, lots)
        figures = check_schedule(factory, lots, jobs)
        write_schedule_report(
            args.report, factory, lots, jobs, policy=name, figures=figures, edd_figures={}, risk=risk
        )
        say(f"Wrote {args.report}")
    return 0
