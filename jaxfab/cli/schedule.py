"""Schedule an order book."""

import os
import signal
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from jaxfab import api
from jaxfab.check.checker import verdict
from jaxfab.check.links import overruns
from jaxfab.check.wording import moment
from jaxfab.cli import flags
from jaxfab.cli.changes import MOST_LINES, as_json, paragraphs
from jaxfab.cli.console import Progress, noting_warnings, say, show, show_bytes, show_json
from jaxfab.cli.outputs import check_output, input_files, saved_elsewhere
from jaxfab.cli.risk import risk_json, risk_text
from jaxfab.cli.runtime import set_up_jax, use_devices
from jaxfab.cli.tables import figure_text, figures_table
from jaxfab.common.atomic import together
from jaxfab.common.errors import InputError
from jaxfab.files.actuals import with_past
from jaxfab.files.output import marked
from jaxfab.files.reading import read_orders
from jaxfab.files.writing import schedule_csv, write_schedule
from jaxfab.model import Factory, Lot
from jaxfab.scenarios.built_in import open_factory

if TYPE_CHECKING:
    from jaxfab.planning.scheduling import Plan
    from jaxfab.policies.base import Policy


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("orders", metavar="ORDERS", type=flags.path, help="an order book, as CSV or .xlsx")
    flags.add_factory(parser)
    flags.add_columns(parser)
    parser.add_argument(
        "--policy", type=flags.path, default="default", help=f"{flags.POLICY_HELP} (default: default)"
    )
    parser.add_argument(
        "--effort",
        metavar="N",
        type=flags.whole(0),
        help="rollouts to spend on improving the schedule (default: 0 for a rule, else ten seconds' worth)",
    )
    parser.add_argument(
        "--seconds",
        metavar="S",
        type=flags.number,
        help="search for this long; unlike --effort, not repeatable",
    )
    parser.add_argument(
        "--previous", metavar="PLAN", type=flags.path, help="a plan to keep as far as is worth while"
    )
    parser.add_argument(
        "--now",
        metavar="TIME",
        help="a date and time, or a minute: what has begun stays, and nothing else begins before",
    )
    parser.add_argument(
        "--freeze", metavar="MINUTES", help="keep the previous plan for so long after --now too"
    )
    parser.add_argument(
        "--fixed",
        metavar="FILE",
        type=flags.path,
        help="a table of lot, step, machine and start: jobs that are promised or, with an end, have run",
    )
    parser.add_argument(
        "--actual",
        metavar="FILE",
        type=flags.path,
        help="the floor's record, with the same columns and done: a job that it does not list has not begun",
    )
    parser.add_argument(
        "--promise",
        metavar="LOT",
        nargs="+",
        action="extend",
        default=[],
        help="finish these lots as early as can be, with no loss to the others",
    )
    parser.add_argument(
        "--just-in-time",
        action="store_true",
        help="then move work as late as it can go, at no cost in lateness, buffer or conversions",
    )
    parser.add_argument(
        "--risk",
        action="store_true",
        help="play the plan 1,000 times, for each lot's chance of being on time",
    )
    flags.add_spread(parser)
    parser.add_argument(
        "--what-if",
        action="store_true",
        help="also try one more machine, open hour, tool or resource at the tightest places",
    )
    flags.add_planning(parser)
    flags.add_seed(parser)
    parser.add_argument(
        "--out", metavar="FILE", type=flags.path, help="a CSV or .xlsx file (default: print the CSV)"
    )
    report = parser.add_mutually_exclusive_group()
    report.add_argument(
        "--report", metavar="FILE", type=flags.path, help="the HTML report (default: beside --out, as .html)"
    )
    report.add_argument("--no-report", action="store_true", help="write no report")
    flags.add_json(parser)
    flags.add_devices(parser)


def run(args: Namespace) -> int:
    with noting_warnings() as warnings:
        factory = open_factory(args.factory, **flags.planning(args))
        read = partial(read_orders, args.orders, factory, columns=dict(args.column))
        lots = with_past(read, factory, args.previous, args.actual, args.now)
    report = _report_path(args)
    inputs = [args.orders, args.policy, *filter(None, [args.fixed, args.actual])]
    if args.out:  # which may replace the previous plan
        check_output(args.out, input_files(args.factory, inputs))
    if report:
        check_output(report, input_files(args.factory, [*inputs, *filter(None, [args.previous])]))
    set_up_jax()

    with noting_warnings() as doubts:
        policy, plan = _plan(args, factory, lots)
    sentences = verdict(factory, lots, plan.figures, plan.bounds)
    sentences += [f"Lot {lot} can be promised for {moment(factory, x)}." for lot, x in plan.promised.items()]
    if plan.assumed:
        jobs = f"{plan.assumed:,} jobs are" if plan.assumed > 1 else "1 job is"
        sentences.append(f"{jobs} assumed to have run as planned. Give the floor's record as --actual.")
    waits = [f"Overrun: {wait}." for wait in overruns(factory, plan.jobs)]
    failure = None
    try:
        _write(args, report, factory, lots, policy, plan, [*sentences, *waits], [*warnings, *doubts])
    except InputError as error:
        failure, report = error, None
    if report and len(waits) > MOST_LINES:
        waits[MOST_LINES:] = [f"And {len(waits) - MOST_LINES:,} more overruns, which the report names."]
    for sentence in (*sentences, *waits):
        say(sentence)
    texts = paragraphs(plan.changes, plan.what_if, factory)
    texts += [risk_text(plan.risk, factory, lots)] if plan.risk else []
    if args.json:
        more = {"promised": plan.promised, "risk": plan.risk and risk_json(plan.risk)}
        show_json(plan.figures | {x: more[x] for x in more if more[x]} | as_json(plan.changes, plan.what_if))
    elif args.out:
        show("\n\n".join([figures_table(plan.figures, factory), *texts]))
    else:
        for text in texts:
            say(text)
        show_bytes(schedule_csv(plan.jobs, factory).encode())
    if failure:
        raise InputError(f"{failure}{_rescue(plan, factory) if args.out else ''}")
    return 128 + signal.SIGINT if plan.interrupted else 0


def _write(
    args: Namespace,
    report: str | None,
    factory: Factory,
    lots: Sequence[Lot],
    policy: "Policy",
    plan: "Plan",
    sentences: Sequence[str],
    warnings: Sequence[str],
) -> None:
    """The plan and its report, or neither."""
    from jaxfab.planning.scheduling import edd_figures

    afresh = {args.previous, args.now, args.fixed, args.actual} == {None}  # or EDD is no fair rival
    edd = edd_figures(factory, lots, policy) if report and afresh else {}
    with together():
        if report:
            from jaxfab.report import write_schedule_report

            write_schedule_report(
                report,
                factory,
                lots,
                plan.jobs,
                policy=args.policy,
                figures=plan.figures,
                edd_figures=edd,
                verdict=sentences,
                bounds=plan.bounds,
                warnings=warnings,
                changes=plan.changes,
                what_if=plan.what_if,
                risk=plan.risk,
            )
        if args.out:
            write_schedule(plan.jobs, args.out, factory, lots, risk=plan.risk)
    for name in filter(None, [args.out, report]):
        say(f"Wrote {name}")


def _rescue(plan: "Plan", factory: Factory) -> str:
    """The end of the message that says why the plan is not where it was wanted."""
    text = schedule_csv(plan.jobs, factory)
    if name := saved_elsewhere(marked(text).encode(), ".csv"):
        return f". No file was changed, and the new plan is in {name}"
    say(text)
    return ". No file was changed, and the new plan stands above as CSV"


def _plan(args: Namespace, factory: Factory, lots: Sequence[Lot]) -> tuple["Policy", "Plan"]:
    use_devices(args.devices)
    policy = api.policy_for(args.policy, factory)
    with Progress("searching", quiet_seconds=2) as bar:

        def progress(done: int, total: int, best: Mapping[str, float]) -> None:
            if total:
                tardiness, makespan = (
                    figure_text(x, round(best[x]), factory) for x in ("weighted_tardiness", "makespan")
                )
                text = f"on time {best['completion_rate']:.1%}, tardiness {tardiness}, makespan {makespan}"
                bar.update(done / total, text)

        plan = api.schedule(
            lots,
            factory,
            policy,
            effort=args.effort,
            seconds=args.seconds,
            seed=args.seed,
            previous=args.previous,
            now=args.now,
            freeze=args.freeze,
            fixed=args.fixed,
            actual=args.actual,
            promise=args.promise,
            just_in_time=args.just_in_time,
            risk=args.risk,
            spread=args.spread,
            what_if=args.what_if,
            progress=progress,
        )
    if plan.interrupted:
        say("interrupted: this is the best schedule so far")
    return policy, plan


def _report_path(args: Namespace) -> str | None:
    report = args.report
    if not (report or args.no_report) and args.out and _takes_a_neighbour(args.out):
        report = str(Path(args.out).with_suffix(".html"))
    if report and args.out and os.path.realpath(report) == os.path.realpath(args.out):
        raise InputError(
            f"{args.out}: would be both the schedule and its report; a schedule is .csv or .xlsx"
        )
    return report


def _takes_a_neighbour(out: str) -> bool:
    """Not so a pipe or a device, such as /dev/stdout."""
    special = os.path.exists(out) and not os.path.isfile(out)
    return not (special or os.path.abspath(out).startswith(("/dev/std", "/dev/fd/")))
