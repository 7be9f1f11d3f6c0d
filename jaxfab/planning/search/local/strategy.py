"""Anneal one figure after another, in the order of the factory's objective."""

from collections.abc import Callable, Sequence
from operator import itemgetter

import jax
import numpy as np
from jax import Array

from jaxfab.planning.search.incumbent import Incumbent, Score
from jaxfab.planning.search.local.annealing import Given, Result, Round, T, annealer, walker
from jaxfab.planning.search.local.encoding import EncodedBook
from jaxfab.planning.search.local.lottery import KIND_TABLE, Lottery
from jaxfab.planning.search.local.prices import LEANINGS, TEMPERATURES, Pricing, pressure
from jaxfab.planning.search.local.problem import INTERCHANGEABLE, TINY, TWINS, Job, Problem
from jaxfab.planning.search.local.tabu import Walk
from jaxfab.planning.search.local.timetable import Prices
from jaxfab.sim.arrays import NEVER
from jaxfab.sim.encoding.padding import on_host
from jaxfab.sim.rollouts.job_log import log_columns
from jaxfab.xla import records
from jaxfab.xla.devices import SHARED, local_mesh

# A rollout of effort buys each chain about a millisecond of work, and more in a book of many jobs.
PLAIN_WORK, OTHER_WORK, PLANT_WORK = 30_000, 12_000, 6_000
JOBS_PER_MILLISECOND = 600
DEFAULT_MILLISECONDS = 10_000
LONGEST_ROUND = 30  # milliseconds
ROUNDS = 24  # of a cycle, if each then has a millisecond of work. It takes another to start

# Shares of the budget.
BRIEF = 0.05
LEADING = 0.9  # of what is left, for a figure, if another is still to be worked on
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


def _each(chains: Callable[[Problem, Given], T], problem: Problem, rounds: list[Given]) -> list[T]:
    results = jax.tree.map(np.asarray, chains(problem, jax.tree.map(lambda *x: np.stack(x), *rounds)))
    return [jax.tree.map(itemgetter(chain), results) for chain in range(len(rounds))]


class Search:
    """Two chains, whatever the number of devices, so that a seed gives one schedule everywhere."""

    def __init__(self, book: EncodedBook, incumbent: Incumbent, random: np.random.Generator) -> None:
        self._book, self._incumbent, self._random = book, incumbent, random
        self._mesh = local_mesh(min(len(LEANINGS), jax.local_device_count("cpu")))
        self._problem = jax.device_put(book.problem, jax.NamedSharding(self._mesh, SHARED))
        self._work = PLAIN_WORK if book.problem.rules.plain else OTHER_WORK  # a millisecond
        if book.problem.plant:
            self._work = PLANT_WORK
        self._lotteries = [Lottery(book) for _ in LEANINGS]
        self.best = book.sequence(incumbent.best[1])
        # In milliseconds.
        self.budget = min(incumbent.effort * _milliseconds(book.count), 1000 * (incumbent.seconds or np.inf))

    def improve(self) -> None:
        book, incumbent, ranking = self._book, self._incumbent, self._incumbent.ranking
        # A plan that is to stay is not changed for the figures after its upheaval.
        for place, figure in enumerate(ranking[: ranking.index("upheaval") + 1] if book.steady else ranking):
            if incumbent.meets_bound(figure) or incumbent.share >= 1:
                continue
            left = 1 - incumbent.share
            if book.steady:
                share = left / (ranking.index("upheaval") + 1 - place)
            elif figure == "conversions":
                share = min(
                    1 - LAST if book.count > TINY else 1 - LEADING, CONVERSION_MILLISECONDS / self.budget
                )
            else:
                final = all(map(incumbent.meets_bound, ranking[place + 1 : -1]))
                share = left * (LAST if final and book.count > TINY else LEADING)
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
        np.asarray(records.columns_of(Job, on_host(jobs)).due)[list(undated)] = NEVER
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
        prices = pricing.prices(self._incumbent.best[0], job, heat * job, 0)
        return self._run(
            problem,
            [self._round(sequence, prices, heat * job, x, False, milliseconds) for x in self._lotteries],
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
            ends += self._cycle(figure, pricings, left if left < 2 * length else length)
            length *= 3
            # Where chains keep ending at the same value, the next figure has more to gain.
            agree = ends.count(getattr(incumbent.best[0], figure)) >= (4 if jobs > TINY else 12)
            if agree and not all(map(incumbent.meets_bound, incumbent.ranking[len(held) + 1 : -1])):
                break

    def _cycle(self, figure: str, pricings: list[Pricing], length: float) -> list[float]:
        """Cool from the best schedule, for that share of the budget. Returns what each chain reached."""
        incumbent, book, began, budget = self._incumbent, self._book, self._incumbent.share, self.budget
        hot, cold = TEMPERATURES[figure]
        hot = max(hot * min(length * budget * self._work / (MELTING * book.count**2), 1), 2 * cold)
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
                    pricing.prices(incumbent.best[0], job, temperature, progress),
                    temperature,
                    lottery,
                    progress < FLOWING,
                    milliseconds,
                )
                for sequence, pricing, lottery in zip(sequences, pricings, self._lotteries, strict=True)
            ]
            for chain, result in enumerate(self._run(self._problem, rounds)):
                sequences[chain] = result.sequence
                score = self.offer(result)
                value = getattr(score, figure) if score else np.inf
                reached[chain] = min(reached[chain], value) if progress > 0.5 else np.inf
                pricings[chain].update(incumbent.best[0], result.totals)
                self._lotteries[chain].update(result.work, result.gain)
            if book.pooled and progress < MEETING <= progress + step:
                sequences = [self.best for _ in pricings]
            incumbent.spend((milliseconds + 1) / _milliseconds(book.count))
            if incumbent.share >= 1 or incumbent.meets_bound(figure):
                break
        return reached

    def _run(self, problem: Problem, rounds: list[Round]) -> list[Result]:
        return _each(annealer(self._mesh), problem, rounds)

    def _round(
        self,
        sequence: Array,
        prices: Prices,
        temperature: float,
        lottery: Lottery,
        flowing: bool,
        milliseconds: float,
    ) -> Round:
        return Round(
            sequence=sequence,
            prices=prices,
            temperature=on_host(temperature, np.float32),
            kinds=KIND_TABLE,
            lottery=lottery.tickets(self._random, flowing),
            pool=on_host(TWINS if flowing else INTERCHANGEABLE),
            work=on_host(milliseconds * self._work),
            seed=on_host(self._random.integers(2**32), np.uint32),
        )

    def offer(self, result: Result, ties: bool = False) -> Score | None:
        """Give the incumbent a round's best schedule, if it is legal. With `ties` it replaces one as good."""
        if result.best_totals.stuck:
            return None
        log, upheaval = (
            self._book.log(result.best_sequence, len(self._incumbent.best[1])),
            result.best_totals.upheaval,
        )
        score = self._incumbent.update(log, simulated=False, upheaval=float(upheaval))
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
