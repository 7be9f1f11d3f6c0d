"""Train a policy for a factory, and compare it with what it started from and with the rules."""

import os
import shlex
import signal
import traceback
from argparse import SUPPRESS, ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import Field, fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxfab import api
from jaxfab.cli import flags
from jaxfab.cli.console import Progress, say
from jaxfab.cli.flags import number
from jaxfab.cli.runtime import set_up_jax, use_devices
from jaxfab.cli.watching import Watch, opening
from jaxfab.common.errors import InputError
from jaxfab.policies.paper_models import PLUS
from jaxfab.runs import distributed
from jaxfab.runs.config import RunConfig
from jaxfab.runs.folder import Run, Seeds
from jaxfab.runs.request import MINUTES, Request
from jaxfab.runs.seeds import seed_runs
from jaxfab.runs.session import train_session
from jaxfab.runs.stopping import Stopped
from jaxfab.training.methods import (
    FAST,
    LEADER_FOLLOWER,
    METHODS,
    RULE,
    retired_settings,
    settings_class,
    stored_name,
)
from jaxfab.training.settings import (
    PAPER_EPISODES,
    PLUS_EPISODES,
    RETIRED,
    LeaderFollowerSettings,
    PaperSettings,
    PlusSettings,
    RuleSettings,
)

if TYPE_CHECKING:
    from jaxfab.cli.closing import Finished
    from jaxfab.policies.base import Policy

# The flags of training in several processes, and how such a process ends.

LOST = 3  # the exit code when another process has gone


def add_cluster_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("several processes (under Slurm's srun, no flag is needed)")
    group.add_argument("--coordinator", metavar="HOST:PORT", help="where process 0 listens")
    group.add_argument("--processes", metavar="N", type=flags.whole(1), help="1 keeps Slurm's tasks apart")
    group.add_argument("--process-id", metavar="I", type=flags.whole(0), help="from 0 to N - 1")


@contextmanager
def processes(args: Namespace) -> Iterator[bool]:
    """Join the other processes, if there are any, and yield whether this one is the writer."""
    given = args.coordinator, args.processes, args.process_id
    if args.processes == 1 or (given == (None, None, None) and distributed.slurm_tasks() == 1):
        yield True
        return
    distributed.join(*given)
    try:
        with _stdout_to_stderr():
            distributed.connect_devices()
            yield distributed.is_writer()
    except Stopped:
        distributed.leave()
        raise
    except BaseException as error:
        # Leaving in good order would wait for processes that are gone, or that wait for this one.
        os._exit(_explain(error))
    distributed.leave()


def _explain(error: BaseException) -> int:
    """Say why this process ends, and give its exit code."""
    if isinstance(error, KeyboardInterrupt):
        say("interrupted")
        return 128 + signal.SIGINT
    if isinstance(error, InputError):
        say(f"error: {error}")
        return 2
    if "gloo" in str(error).lower():
        say(f"error: another process has ended or cannot be reached ({str(error).splitlines()[0][:300]})")
        say("Start them all again with --resume, to go on from the last checkpoint.")
        return LOST
    say("".join(traceback.format_exception(error)))
    return 1


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Gloo announces each connection on standard output, which is for results."""
    results = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(results, 1)
        os.close(results)


# A flag for each setting of the training methods.

_KINDS = {
    "fast": LeaderFollowerSettings,
    "rule": RuleSettings,
    "the paper's methods": PaperSettings,
    "paper-plus": PlusSettings,
}
_PREFIX = "setting_"
_PARSERS: dict[type, tuple[Callable[[str], object], str]] = {
    int: (int, "N"),
    float: (number, "X"),
    str: (str, "NAME"),
}


def add_settings(parser: ArgumentParser) -> None:
    owners: dict[str, dict[str, Field[object]]] = {}
    for label, kind in _KINDS.items():
        for field in fields(kind):
            owned = owners.setdefault(field.name, {})
            if field not in owned.values():  # an inherited setting is listed once
                owned[label] = field
    titles = {name: f"settings of {' and of '.join(owned)}" for name, owned in owners.items()}
    groups = {title: parser.add_argument_group(title) for title in dict.fromkeys(titles.values())}
    for name, owned in owners.items():
        texts = [(f"{label}: " if len(owned) > 1 else "") + _help(field) for label, field in owned.items()]
        text = "; ".join(texts).replace("%", "%%")
        add = partial(groups[titles[name]].add_argument, dest=_PREFIX + name, default=SUPPRESS, help=text)
        default = next(iter(owned.values())).default
        if isinstance(default, bool):
            add(_flag(name), action=BooleanOptionalAction)
        else:
            parse, metavar = _PARSERS[type(default)]
            add(_flag(name), type=parse, metavar=metavar)
    retired = parser.add_argument_group("settings of an earlier fast, which have no effect")
    for name in RETIRED:
        retired.add_argument(_flag(name), type=number, metavar="X", dest=_PREFIX + name, default=SUPPRESS)


def given_settings(args: Namespace, method: str) -> dict[str, Any]:
    given = {key.removeprefix(_PREFIX): value for key, value in vars(args).items() if key.startswith(_PREFIX)}
    own = {*(field.name for field in fields(settings_class(method))), *retired_settings(method)}
    if foreign := [_flag(name) for name in given if name not in own]:
        raise InputError(f"{', '.join(foreign)}: does not apply to the method {method}")
    return given


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _help(field: Field[object]) -> str:
    bounds = "{:,} to {:,}; ".format(*field.metadata["range"]) if "range" in field.metadata else ""
    return f"{field.metadata['help']} ({bounds}default: {field.default})"


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_factory(parser, required=False)
    flags.add_episode_source(parser)
    flags.add_planning(parser)
    parser.add_argument(
        "--method",
        metavar="NAME",
        type=stored_name,
        help=f"{', '.join(METHODS)} (default: {LEADER_FOLLOWER}, or {FAST} for short)",
    )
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
    add_cluster_arguments(parser)
    add_settings(parser)


def run(args: Namespace) -> int:
    resumed = _resumed(args)
    request = _request(args, resumed)
    several = args.seeds is not None or (args.resume and args.out and Seeds(args.out).exists())
    set_up_jax()
    use_devices(args.devices)
    parent = None
    try:
        with processes(args) as writer:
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
        from jaxfab.cli.closing import close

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
    from jaxfab.cli.closing import Finished

    return Finished(run, rows, watch.rules)


def _load(sources: Sequence[str]) -> "dict[str, Policy]":
    """The policies of --compare, before training, so that a faulty one is reported at once."""
    if not sources:
        return {}
    from jaxfab.runs.loading import load_policy

    return {source: load_policy(source) for source in sources}
