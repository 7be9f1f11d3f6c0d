"""Anneal one figure after another, in the order of the factory's objective."""

from collections.abc import Callable, Container, Sequence
from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh

from jaxfab.floor.arrays import NEVER
from jaxfab.search.annealing import Given, Result, Round, T, annealer, walker
from jaxfab.search.encoding import EncodedBook
from jaxfab.search.incumbent import Incumbent, Score
from jaxfab.search.moves import ENTRIES, KIND_TABLE, MoveSampler
from jaxfab.search.problem import INTERCHANGEABLE, TINY, TWINS, JobRow, Problem
from jaxfab.search.tabu import Walk
from jaxfab.search.timetable import CostWeights, Totals
from jaxfab.sim.rollout import log_columns
from jaxfab.xla import records
from jaxfab.xla.devices import SHARED, local_mesh
from jaxfab.xla.padding import on_host

# What a chain steers by while it works on one figure, and how hot it runs.


class Temperatures(NamedTuple):
    """In mean jobs."""

    hot: float
    cold: float


class Leaning(NamedTuple):
    """Chains differ, since no one set of weights suits every factory."""

    late: float  # mean jobs that a late lot costs at once
    nearness: float  # mean jobs of lateness, after which the lot counts as given up
    given_up: float  # of a minute beyond that
    busy: float  # of a machine's minute beside a minute of makespan


TEMPERATURES = {
    "overruns": Temperatures(hot=1.0, cold=0.03),
    "cycle_time": Temperatures(hot=1.0, cold=0.01),
    "weighted_late": Temperatures(hot=1.5, cold=0.03),
    "weighted_tardiness": Temperatures(hot=0.4, cold=0.008),
    "buffer_used": Temperatures(hot=0.4, cold=0.008),
    "makespan": Temperatures(hot=0.25, cold=0.035),
    "conversions": Temperatures(hot=0.1, cold=0.03),
    "disruption": Temperatures(hot=0.1, cold=0.01),
}
STEADY = 0.1  # share of the heat, where a previous plan is to stay recognisable
LEAST_MOVE = 0.1  # mean jobs that it costs to move a job from its place in that plan
LEANINGS = (
    Leaning(late=0.3, nearness=12, given_up=0.1, busy=0.7),
    Leaning(late=2.0, nearness=1, given_up=0.01, busy=0.15),
)
BUSY_BESIDE_LATENESS = 0.1  # a shorter conversion gains no lot anything at once, but leaves room
BUSY_AT_THE_END = 0.3  # share of its price beside the makespan
BUSY_ON_TWINS = 4  # times as much: there only conversions can change it
BUFFER_BESIDE_LATENESS = 0.05
FLOW_BESIDE_OVERRUNS = 0.02  # or running one lot at a time would do
EXCESS = 0.1  # overruns that a mean job's time over a limit counts as
LEAST_PRESSURE = 0.3  # lots
STRETCH = 2.0  # temperatures by which the target lies below the best makespan
PENALTY_GROWTH = 1.3


def pressure(book: EncodedBook, figure: str, best: Score) -> float:
    """A factor on the temperature. A minute's delay costs a minute of tardiness for each late lot."""
    share = STEADY if book.steady and book.count > TINY and figure != "disruption" else 1
    if figure != "weighted_tardiness":
        return share
    return share * max(best.weighted_late / book.mean_importance, LEAST_PRESSURE)


class Pricing:
    """A figure that ranks before the one at work is held by a penalty. That rises while the chain is worse
    in it than the best schedule, and falls while it is not: the way to a better one often leads through such.
    """

    def __init__(self, book: EncodedBook, figure: str, held: list[str], leaning: Leaning) -> None:
        self._book, self._figure, self._leaning = book, figure, leaning
        self._penalties = dict.fromkeys(held, 1.0)

    def weights(self, best: Score, job: float, temperature: float, progress: float) -> CostWeights:
        """`job` is the mean job's minutes, and `progress` the share of the cycle that is done."""
        book, leaning, held = self._book, self._leaning, self._penalties
        late, tardiness = 0.2 * job * held.get("weighted_late", 0), held.get("weighted_tardiness", 0)
        overrun, flow = 2 * job * held.get("overruns", 0), held.get("cycle_time", 0)
        past_target, target = held.get("makespan", 0), float(best.makespan)
        near, nearness, busy, conversion = 0.0, float(NEVER), BUSY_BESIDE_LATENESS, 0.0
        disruption, buffer = LEAST_MOVE * job, held.get("buffer_used", BUFFER_BESIDE_LATENESS)
        if self._figure == "overruns":
            overrun, flow = 2 * job, FLOW_BESIDE_OVERRUNS
        elif self._figure == "cycle_time":
            flow = 1
        elif self._figure == "weighted_late":
            late, near, nearness = leaning.late * job, 1, leaning.nearness * job
            tardiness += leaning.given_up
        elif self._figure == "weighted_tardiness":
            tardiness, disruption = 1, self._price_of_moving(best.weighted_tardiness, best)
        elif self._figure == "buffer_used":
            buffer, tardiness, disruption = 1, 1 + tardiness, self._price_of_moving(best.buffer_used, best)
        elif self._figure == "makespan":
            past_target, target = 1, target - 1 - STRETCH * temperature
            busy = leaning.busy * BUSY_AT_THE_END**progress * (BUSY_ON_TWINS if book.pooled else 1)
        elif self._figure == "disruption":
            busy, disruption = 0, 0.3 * job
        else:
            busy, conversion = 0, 0.2 * job
        buffer *= book.has_buffer
        least = book.least_importance * book.dated
        slopes = [(near + tardiness) * least, buffer * least, past_target]
        cells = {
            "late": late,
            "near": near,
            "nearness": nearness,
            "tardiness": tardiness,
            "past_target": past_target,
            "overrun": overrun,
            "excess": EXCESS * overrun / job,
            "flow": flow,
            "buffer": buffer,
            "target": target if past_target and not best.unfinished else NEVER,
            "busy": busy * book.pace,
            "disruption": disruption,
            "conversion": conversion,
            "stuck": 1000 * job * max([1, *held.values()]),
            "delay": 0 if book.pooled else min(filter(None, slopes), default=0),
        }
        return CostWeights(**{name: on_host(cell, np.float32) for name, cell in cells.items()})

    def _price_of_moving(self, figure: float, best: Score) -> float:
        markup = float(self._book.problem.prices.markup)
        return max(figure / self._book.mean_importance / (1 / markup + best.disruption), 1) if markup else 0

    def update(self, best: Score, chain: Totals) -> None:
        figures = {
            "overruns": chain.overruns + self._book.certain_overruns,
            "cycle_time": chain.flow / self._book.lot_count,
            "weighted_late": chain.late * self._book.mean_importance,
            "weighted_tardiness": chain.tardiness * self._book.mean_importance,
            "buffer_used": chain.buffer_used * self._book.mean_importance,
            "makespan": chain.makespan,
        }
        for name, penalty in self._penalties.items():
            worse = figures[name] > getattr(best, name) * (1 + 1e-5)
            self._penalties[name] = min(max(penalty * PENALTY_GROWTH ** (1 if worse else -1), 0.01), 1000)


# A rollout of effort buys each chain about a millisecond of work, and more in a book of many jobs.
PLAIN_WORK, OTHER_WORK, PLANT_WORK = 30_000, 12_000, 6_000
JOBS_PER_MILLISECOND = 600
DEFAULT_MILLISECONDS = 10_000
LONGEST_ROUND = 30  # milliseconds
ROUNDS = 24  # of a cycle, if each then has a millisecond of work. It takes another to start

# Shares of the budget.
BRIEF = 0.05
OVERRUNS = 0.4
LEADING = 0.9  # of what is left, for a figure, if another is still to be worked on
BEFORE_BUFFER = 0.5  # or if the buffer is
FOCUSED = 0.8  # or if some lots are in focus
LAST = 0.98  # and if only conversions are
CONVERSION_MILLISECONDS = 400  # at most

FIRST_CYCLE = 0.08  # of a figure's share. Each cycle is three times as long as the one before
MELTING = 600  # work, times jobs squared, that it takes to recover from the hottest start
LONGEST_FIRST_CYCLE = 30  # times that, so that an easy book is soon done whatever the budget
LONGEST_CYCLE = 400  # work, times jobs cubed
FLOWING = 0.8  # share of a cycle in which campaigns take whichever twin machine is free
MEETING = 0.5  # and after which, if there are twins, both chains go on from the best schedule
WALKING = 0.7  # share of a job shop's makespan that goes to tabu search, after annealing
WALKS = ((1.0, 0.0), (1.0, 0.5))  # each chain's `rest` and `busy`
WALK_WORK = 100_000  # a millisecond
PATIENCE = 10  # rounds
# The default budget gives a figure up halfway through a cycle that began at full heat, if nothing has been
# gained since the first of these shares of it, and the second share of the rounds found the best again.
EARLY, FOUND_AGAIN = 0.1, 0.5
SETTLING = "weighted_tardiness", "makespan"  # the others have so few values that chains meet by chance
LEGALISING, LEGALISING_ROUNDS = (0.02, 1000), 60  # its first and last temperature, in mean jobs


def default_effort(jobs: int) -> int:
    return round(min(max(4 * jobs**2, 600), DEFAULT_MILLISECONDS) / _milliseconds(jobs))


def _milliseconds(jobs: int) -> float:
    """That one rollout of effort stands for."""
    return max(jobs / JOBS_PER_MILLISECOND, 1)


def rollouts_left(book: EncodedBook, incumbent: Incumbent) -> int:
    return int(min(incumbent.left, 1000 * incumbent.seconds_left / _milliseconds(book.count)))


def try_briefly(book: EncodedBook, incumbent: Incumbent, random: np.random.Generator) -> None:
    """Work on the leading figure for a small share of the budget."""
    Search(book, incumbent, random).work_on(incumbent.ranking[0], [], incumbent.share + BRIEF)


def improve(book: EncodedBook, incumbent: Incumbent, random: np.random.Generator) -> None:
    try:
        Search(book, incumbent, random).improve()
    finally:
        if incumbent.best[1] is not incumbent.simulated[1]:
            incumbent.best = incumbent.best[0], book.postponed(incumbent.best[1])


def traced_kernel(book: EncodedBook) -> Callable[[], object]:
    """What compiles or loads the kernel, ahead of its first use."""
    mesh, number = chain_mesh(), on_host(0, np.float32)
    blank = Round(
        sequence=book.sequence_of(np.zeros(0, int), np.zeros(0, int)),
        weights=CostWeights(**dict.fromkeys(CostWeights._fields, number)),
        temperature=number,
        kinds=KIND_TABLE,
        sampler=on_host(np.zeros(ENTRIES)),
        pool=on_host(0),
        focus=on_host(0),
        work=on_host(0),
        seed=on_host(0, np.uint32),
    )
    return annealer(mesh).traced(_shared(book.problem, mesh), _stacked([blank] * len(LEANINGS)))


def chain_mesh() -> Mesh:
    return local_mesh(min(len(LEANINGS), jax.local_device_count("cpu")))


def _shared(problem: Problem, mesh: Mesh) -> Problem:
    return jax.device_put(problem, jax.NamedSharding(mesh, SHARED))


def _stacked(rounds: list[Given]) -> Given:
    return jax.tree.map(lambda *x: np.stack(x), *rounds)


def _each(chains: Callable[[Problem, Given], T], problem: Problem, rounds: list[Given]) -> list[T]:
    results = jax.tree.map(np.asarray, chains(problem, _stacked(rounds)))
    return [jax.tree.map(itemgetter(chain), results) for chain in range(len(rounds))]


class Search:
    """Two chains, whatever the number of devices, so that a seed gives one schedule everywhere."""

    def __init__(
        self, book: EncodedBook, incumbent: Incumbent, random: np.random.Generator, focus: Container[str] = ()
    ) -> None:
        """The lots in `focus` move more often than the others."""
        self._focus = [job for job, lot in enumerate(book.lots, 1) if lot.name in focus]
        self._book, self._incumbent, self._random = book, incumbent, random
        self._mesh = chain_mesh()
        self._problem = _shared(book.problem, self._mesh)
        self._work = PLAIN_WORK if book.problem.rules.plain else OTHER_WORK  # a millisecond
        if book.problem.extended:
            self._work = PLANT_WORK
        self._samplers = [MoveSampler(book) for _ in LEANINGS]
        self.best = book.sequence(incumbent.best[1])
        # In milliseconds.
        self.budget = min(incumbent.effort * _milliseconds(book.count), 1000 * (incumbent.seconds or np.inf))

    def improve(self) -> None:
        book, incumbent, ranking = self._book, self._incumbent, self._incumbent.ranking
        # A plan that is to stay is not changed for the figures after its disruption.
        for place, figure in enumerate(
            ranking[: ranking.index("disruption") + 1] if book.steady else ranking
        ):
            if incumbent.meets_bound(figure) or incumbent.share >= 1:
                continue
            left = 1 - incumbent.share
            if self._focus and figure != "disruption":
                share = left * FOCUSED
            elif book.steady:
                share = left / (ranking.index("disruption") + 1 - place)
            elif figure == "overruns":
                share = left * OVERRUNS
            elif figure == "conversions":
                share = min(
                    1 - LAST if book.count > TINY else 1 - LEADING, CONVERSION_MILLISECONDS / self.budget
                )
            else:
                final = all(map(incumbent.meets_bound, ranking[place + 1 : -1]))
                share = left * (LAST if final and book.count > TINY else LEADING)
                share = left * BEFORE_BUFFER if "buffer_used" in ranking[place + 1 :] else share
            until = incumbent.share + share
            if figure == "makespan" and book.job_shop and book.count > TINY and not (place and book.dated):
                self.work_on(figure, ranking[:place], until - WALKING * share)
                self._walk(until)
            else:
                self.work_on(figure, ranking[:place], until)

    def _walk(self, until: float) -> None:
        """Tabu search up to that share of the budget. Chains that gain nothing go back to the best."""
        incumbent, random = self._incumbent, self._random
        milliseconds = min(max((until - incumbent.share) * self.budget / ROUNDS, 1), LONGEST_ROUND)
        sequences, idle = [self.best for _ in WALKS], 0
        while incumbent.share < min(until, 1) and not incumbent.meets_bound("makespan"):
            walks = [
                Walk(
                    sequence=sequence,
                    rest=on_host(rest, np.float32),
                    busy=on_host(busy, np.float32),
                    work=on_host(milliseconds * WALK_WORK),
                    seed=on_host(random.integers(2**32), np.uint32),
                )
                for sequence, (rest, busy) in zip(sequences, WALKS, strict=True)
            ]
            results, idle = _each(walker(self._mesh), self._problem, walks), idle + 1
            sequences = [result.sequence for result in results]
            for result in results:
                if result.best_makespan <= incumbent.best[0].makespan:
                    idle *= bool(result.best_makespan == incumbent.best[0].makespan)
                    self.offer(self.time(result.best_sequence), ties=True)
            if idle >= PATIENCE:
                sequences, idle = [self.best for _ in WALKS], 0
            incumbent.spend((milliseconds + 1) / _milliseconds(self._book.count))

    def time(self, sequence: Array, undated: Sequence[int] = ()) -> Result:
        """Only time it, as if the jobs `undated` had no due time."""
        problem, jobs = self._problem, np.array(self._book.problem.jobs)
        np.asarray(records.columns_of(JobRow, on_host(jobs)).due)[list(undated)] = NEVER
        return self._wander(
            problem._replace(jobs=jax.device_put(jobs, problem.jobs.sharding)), sequence, 0, 0
        )[0]

    def legalised(self, sequence: Array) -> Result:
        """Anneal ever hotter until no job is stuck, outside the budget. The best may still have some."""
        best = self.time(sequence)
        milliseconds = min(self._book.count, LONGEST_ROUND)
        for heat in np.geomspace(*LEGALISING, LEGALISING_ROUNDS):
            if not best.best_totals.stuck:
                break
            results = self._wander(self._problem, best.best_sequence, heat, milliseconds)
            best = min(*results, best, key=lambda result: float(result.best_totals.stuck))
        return best

    def _wander(self, problem: Problem, sequence: Array, heat: float, milliseconds: float) -> list[Result]:
        job, pricing = self._mean_job(), Pricing(self._book, "weighted_late", [], LEANINGS[0])
        weights = pricing.weights(self._incumbent.best[0], job, heat * job, 0)
        return self._run(
            problem,
            [self._round(sequence, weights, heat * job, x, False, milliseconds) for x in self._samplers],
        )

    def work_on(self, figure: str, held: list[str], until: float) -> None:
        """Run cycles of cooling up to that share of the budget, or until there is no more to expect."""
        incumbent, jobs, budget = self._incumbent, self._book.count, self.budget
        melting = MELTING * jobs**2 / self._work / budget
        longest = max(LONGEST_CYCLE * jobs**3 / self._work, ROUNDS / 2) / budget
        length = min(max(FIRST_CYCLE * (until - incumbent.share), melting), LONGEST_FIRST_CYCLE * melting)
        pricings = [Pricing(self._book, figure, held, leaning) for leaning in LEANINGS]
        ends: list[float] = []
        while (left := min(until, 1) - incumbent.share) > 0 and not incumbent.meets_bound(figure):
            length = min(max(length, ROUNDS / 2 / budget), longest)
            if (reached := self._cycle(figure, pricings, left if left < 2 * length else length)) is None:
                break
            ends += reached
            length *= 3
            # Where chains keep ending at the same value, the next figure has more to gain.
            agree = ends.count(getattr(incumbent.best[0], figure)) >= (4 if jobs > TINY else 12)
            if agree and not all(map(incumbent.meets_bound, incumbent.ranking[len(held) + 1 : -1])):
                break

    def _cycle(self, figure: str, pricings: list[Pricing], length: float) -> list[float] | None:
        """Cool from the best schedule, for that share of the budget.

        Returns what each chain reached, or None if no more is to be expected of the figure.
        """
        incumbent, book, began, budget = self._incumbent, self._book, self._incumbent.share, self.budget
        hot, cold = TEMPERATURES[figure]
        heat = min(length * budget * self._work / (MELTING * book.count**2), 1)
        may_settle = incumbent.may_settle and heat == 1 and figure in SETTLING and book.count > TINY
        early, values = np.inf, []
        hot = max(hot * heat, 2 * cold)
        hot *= 1 if book.count > TINY else 4 ** self._random.random()
        milliseconds = min(max(length * budget / ROUNDS - 1, 1), LONGEST_ROUND)
        step = (milliseconds + 1) / (length * budget)
        sequences, reached = [self.best for _ in pricings], [np.inf for _ in pricings]
        if book.steady and self._random.random() < 0.5:  # it is easier to put jobs back than to hurry many
            sequences[-1] = book.eager(self.best)
        while (progress := (incumbent.share - began) / length) < 1 - 1e-9:
            job = self._mean_job()
            temperature = job * hot * (cold / hot) ** progress * pressure(book, figure, incumbent.best[0])
            rounds = [
                self._round(
                    sequence,
                    pricing.weights(incumbent.best[0], job, temperature, progress),
                    temperature,
                    sampler,
                    progress < FLOWING,
                    milliseconds,
                )
                for sequence, pricing, sampler in zip(sequences, pricings, self._samplers, strict=True)
            ]
            for chain, result in enumerate(self._run(self._problem, rounds)):
                sequences[chain] = result.sequence
                score = self.offer(result)
                value = getattr(score, figure) if score else np.inf
                values.append(value)
                reached[chain] = min(reached[chain], value) if progress > 0.5 else np.inf
                pricings[chain].update(incumbent.best[0], result.totals)
                self._samplers[chain].update(result.work, result.gain)
            if book.pooled and progress < MEETING <= progress + step:
                sequences = [self.best for _ in pricings]
            incumbent.spend((milliseconds + 1) / _milliseconds(book.count))
            if incumbent.share >= 1 or incumbent.meets_bound(figure):
                break
            best = getattr(incumbent.best[0], figure)
            early = best if progress <= EARLY else early
            settled = best == early and values.count(best) >= FOUND_AGAIN * len(values)
            if may_settle and settled and progress < 0.5 <= progress + step:
                return None
        return reached

    def _run(self, problem: Problem, rounds: list[Round]) -> list[Result]:
        return _each(annealer(self._mesh), problem, rounds)

    def _round(
        self,
        sequence: Array,
        weights: CostWeights,
        temperature: float,
        sampler: MoveSampler,
        flowing: bool,
        milliseconds: float,
    ) -> Round:
        return Round(
            sequence=sequence,
            weights=weights,
            temperature=on_host(temperature, np.float32),
            kinds=KIND_TABLE,
            sampler=sampler.table(self._random, flowing),
            pool=on_host(TWINS if flowing else INTERCHANGEABLE),
            focus=on_host(self._random.choice(self._focus) if self._focus else 0),
            work=on_host(milliseconds * self._work),
            seed=on_host(self._random.integers(2**32), np.uint32),
        )

    def offer(self, result: Result, ties: bool = False) -> Score | None:
        """Give the incumbent a round's best schedule, if it is legal. With `ties` it replaces one as good."""
        if result.best_totals.stuck:
            return None
        log, disruption = (
            self._book.log(result.best_sequence, len(self._incumbent.best[1])),
            result.best_totals.disruption,
        )
        score = self._incumbent.update(log, simulated=False, disruption=float(disruption))
        if ties and score == self._incumbent.best[0]:
            self._incumbent.best = score, log
        if self._incumbent.best[1] is log:
            self.best = result.best_sequence
        return score

    def _mean_job(self) -> float:
        """In minutes by the clock."""
        book, jobs = self._book, log_columns(self._incumbent.best[1])
        if book.tables:
            minutes = book.options["minutes"][book.jobs["options"][1:]].mean()
            return max(float(minutes + jobs.conversion.sum() / book.count), 1) * book.pace
        return max(float((jobs.end - jobs.start + jobs.conversion).sum() / max(len(jobs.lot), 1)), 1)
