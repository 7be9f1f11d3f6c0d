"""What a caller asks of training: what a new run is made from, or a check against the run to resume."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from jaxfab.check.diagnosis import release_overloads
from jaxfab.common.errors import InputError, warn
from jaxfab.files.reading import OrdersSource, open_orders
from jaxfab.model import Factory
from jaxfab.model.columns import PLANNING_SETTINGS
from jaxfab.model.factory import is_steady
from jaxfab.policies.paper_models import PLUS
from jaxfab.policies.weights import ACTING, LOTS_FOLLOWER, Weights
from jaxfab.runs.config import RunConfig
from jaxfab.runs.folder import Run, run_to_repeat, training_copy
from jaxfab.scenarios.built_in import SCENARIOS, demand_multiplier, names_scenario, open_factory
from jaxfab.training.methods import FAST, RULE, make_settings, retired_settings
from jaxfab.training.settings import IN_LOTS_VIEW, PAPER_EPISODES, PLUS_EPISODES, implied_settings

FactorySource = str | os.PathLike[str] | Factory
MINUTES = {FAST: 3.0, RULE: 1.0}  # the default budgets


def warn_of_demand(given: object, multiplier: float, factory: Factory, books: object) -> None:
    if given is not None and (books or not (factory.demand or factory.releases)):
        warn("the demand has no effect, since episodes are drawn from order books")
    for overload in () if books else release_overloads(factory, multiplier):
        warn(overload)


@dataclass(frozen=True)
class Request:
    """None, False and empty stand for what was not given."""

    factory: FactorySource | None = None
    demand: str | float | None = None
    orders: Sequence[OrdersSource] = ()
    method: str | None = None
    minutes: float | None = None
    episodes: int | None = None
    seed: int | None = None
    start_from: str | None = None
    from_scratch: bool = False
    settings: Mapping[str, object] = field(default_factory=dict)
    queue_order: str | None = None
    objective: str | None = None
    convert_ahead: bool | None = None
    timezone: str | None = None
    foresight: bool | None = None
    config: str | None = None  # a run, or its run.json, that supplies what is not given
    command: str | None = None
    own: Mapping[str, object] = field(default_factory=dict)  # the user's modules and functions, by name

    @cached_property
    def origin(self) -> Run | None:
        return None if self.config is None else run_to_repeat(self.config)

    @cached_property
    def filled(self) -> "Request":
        """With all that the run of `config` adds to it."""
        if self.origin is None:
            return self
        saved, method = self.origin.config, self.method or self.origin.config.method
        taken: dict[str, Any] = {"method": method, "seed": saved.seed}
        if self.factory is None:  # another factory brings its own demand, books and settings
            copy = self.origin.factory
            taken |= {"factory": copy, "demand": saved.demand, **_planning(copy)}
        if self.minutes is None and self.episodes is None:
            taken |= {"minutes": saved.minutes, "episodes": saved.episodes}
        taken = {name: value for name, value in taken.items() if getattr(self, name) is None}
        if self.factory is None and not self.orders:
            taken["orders"] = self.origin.books or ()
        if method == saved.method:
            taken["settings"] = vars(saved.settings) | dict(self.settings)
        if self._keeps_start:
            taken |= {"start_from": saved.start_from, "from_scratch": saved.start_from is None}
        return replace(self, config=None, **taken)

    @property
    def start(self) -> str | None:
        """The policy that a new run starts from. None stands for random weights."""
        asked = self.filled
        if asked.from_scratch or asked.method not in (None, FAST) or self._own_policy:
            return None
        # On a scenario there is learning to be seen; on a user's factory the best result is what counts.
        built_in = not isinstance(self.factory, Factory) and names_scenario(self._factory_label)
        # The bundled policy has never seen a steady factory, and a large one falls behind under it.
        return asked.start_from or (None if built_in or self._is_steady else "default")

    @cached_property
    def _opened(self) -> Factory:
        asked = self.filled
        return open_factory(SCENARIOS[0] if asked.factory is None else asked.factory, **_planning(asked))

    @property
    def _is_steady(self) -> bool:
        with suppress(InputError):  # `resolve` says what is wrong, after any fault in the flags
            return is_steady(self._opened, self.filled.orders or None)
        return False

    @property
    def _own_policy(self) -> list[str]:
        """The user's parts that act. No trained weights fit them."""
        return [name for name in ACTING if name in self.own]

    @property
    def _keeps_start(self) -> bool:
        """Whether it starts from what the run of `config` started from."""
        fast = self.origin is not None and self.origin.config.method == FAST and self.method in (None, FAST)
        return fast and self.start_from is None and not self.from_scratch and not self._own_policy

    @property
    def _factory_label(self) -> str:
        if self.factory is None:
            return self.origin.config.factory if self.origin else SCENARIOS[0]
        return self.factory.name if isinstance(self.factory, Factory) else os.fspath(self.factory)

    def resolve(self) -> tuple[RunConfig, Factory, Weights | None]:
        """The arguments of `Run.create`."""
        asked, origin = self.filled, self.origin
        method = FAST if asked.method is None else asked.method
        settings = make_settings(method, asked.settings)
        for name in retired_settings(method):
            if name in self.settings:
                warn(f"--{name.replace('_', '-')} has no effect, since the trainer no longer has that part")
        if self.start_from is not None and (self.from_scratch or method != FAST):
            other = "--from-scratch" if self.from_scratch else f"the method {method}"
            raise InputError(f"--start-from does not go with {other}")
        if self.own and method != FAST:
            raise InputError(f"{min(self.own)} does not go with the method {method}")
        if self._own_policy and self.start_from is not None:
            raise InputError(f"{self._own_policy[0]} does not go with start_from: it needs untrained weights")
        if "hidden" in self.settings and self.start is not None:
            raise InputError("--hidden needs --from-scratch, since a policy to start from has its own size")
        factory = self._opened
        if method == FAST:
            implied = implied_settings(self.own, asked.episodes, factory.queue_order, self._is_steady)
            settings = make_settings(method, implied | dict(asked.settings))
        for name, value in IN_LOTS_VIEW.items():
            if LOTS_FOLLOWER in self.own and getattr(settings, name) != value:
                raise InputError(f"{name} does not go with view='lots'")
        minutes, episodes = asked.minutes, asked.episodes
        if minutes is None and episodes is None:
            count = PLUS_EPISODES if method == PLUS else PAPER_EPISODES
            minutes, episodes = (MINUTES[method], None) if method in MINUTES else (None, count)
        config = RunConfig(
            method=method,
            factory=self._factory_label,
            demand=demand_multiplier(asked.demand, factory),
            orders=tuple(map(_label, self.orders))
            or (origin.config.orders if origin and asked.orders else ()),
            start_from=self.start,
            seed=0 if asked.seed is None else asked.seed,
            minutes=minutes,
            episodes=episodes,
            settings=settings,
            command=self.command,
            repeats=self.config,
            own=tuple(sorted({*self.own, *(origin.config.own if origin and self._keeps_start else ())})),
        )
        warn_of_demand(self.demand, config.demand, factory, asked.orders)
        copy = training_copy(factory, [open_orders(book, factory) for book in asked.orders])
        return config, copy, self._first_weights(config) if config.start_from or config.own else None

    def _first_weights(self, config: RunConfig) -> Weights:
        from jaxfab.runs.loading import network_weights, stored_start  # it imports JAX

        if self.origin and self._keeps_start:
            start = stored_start(self.origin) or {}
        else:
            start = network_weights(config.start_from) if config.start_from else {}
        if not self.own:
            return start
        from jaxfab.policies.programs import PROGRAMS
        from jaxfab.training.own import own_weights

        own = own_weights(self.own, config.seed, getattr(config.settings, "leader", False))
        return {**start, **own, PROGRAMS: {**start.get(PROGRAMS, {}), **own[PROGRAMS]}}

    def refuse_conflicts(self, run: Run) -> None:
        gone = _gone(self.config, [run.config.repeats or ""])
        (replace(self, config=None) if gone else self.filled)._refuse_conflicts(run)

    def _refuse_conflicts(self, run: Run) -> None:
        saved, copy = run.config, run.factory
        pairs: list[tuple[str, object, object]] = [
            ("method", self.method, saved.method),
            ("minutes", self.minutes, saved.minutes),
            ("episodes", self.episodes, saved.episodes),
            ("seed", self.seed, saved.seed),
            ("start_from", self.start_from, saved.start_from),
            ("demand", None if self.demand is None else demand_multiplier(self.demand, copy), saved.demand),
            *((key, value, getattr(copy, key)) for key, value in _planning(self).items()),
        ]
        if self.method in (None, saved.method):
            asked = make_settings(saved.method, vars(saved.settings) | dict(self.settings))
            pairs += [(name, value, vars(saved.settings)[name]) for name, value in vars(asked).items()]
        lines = [
            f"--{name.replace('_', '-')} is {new}, but the run has {'none' if old is None else old}"
            for name, new, old in pairs
            if new not in (None, old)
        ]
        if self.from_scratch and saved.start_from is not None:
            lines.append(f"--from-scratch is given, but the run started from {saved.start_from}")
        lines += [f"{name} is given, but the run has none" for name in self.own if name not in saved.own]
        lines += self._changed_tables(run)
        if lines:
            heading = f"{run.folder}: cannot be resumed with other settings:"
            advice = "Leave these out, or begin a new run in another folder."
            raise InputError("\n  ".join([heading, *lines]) + f"\n{advice}")

    def _changed_tables(self, run: Run) -> list[str]:
        """A path that the run began with need not exist any more, since the run has its own copy."""
        lines, copy = [], run.factory
        if self.factory is not None and not _gone(self.factory, [run.config.factory]):
            given = open_factory(self.factory, **_planning(copy))
            if not same_tables(training_copy(given, run.books or ()), copy):
                lines.append(f"--factory differs from the run's copy of {run.config.factory}")
        if self.orders and not any(_gone(book, run.config.orders) for book in self.orders):
            books = [tuple(open_orders(book, copy)) for book in self.orders]
            if books != run.books:
                lines.append("--orders differ from the run's order books")
        return lines


def _planning(holder: Request | Factory) -> dict[str, Any]:
    return {key: getattr(holder, key) for key in PLANNING_SETTINGS}


def _label(book: OrdersSource) -> str:
    return os.fspath(book) if isinstance(book, str | os.PathLike) else f"{len(book)} lots"


def _gone(source: object, recorded: Sequence[str]) -> bool:
    return (
        isinstance(source, str | os.PathLike) and os.fspath(source) in recorded and not os.path.exists(source)
    )


def same_tables(one: Factory, other: Factory) -> bool:
    """Whether they differ at most in their own name and in those of their order books."""
    books = list(one.books.values()) == list(other.books.values())
    return books and replace(one, name=other.name, books=other.books) == other
