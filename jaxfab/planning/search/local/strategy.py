"""Anneal one figure after another, in the order of the factory's objective."""

from operator import itemgetter

import jax
import numpy as np

from jaxfab.planning.search.incumbent import Incumbent
from jaxfab.planning.search.local.annealing import Result, Round, annealer
from jaxfab.planning.search.local.encoding import EncodedBook
from jaxfab.planning.search.local.lottery import KIND_TABLE, Lottery
from jaxfab.planning.search.local.prices import LEANINGS, TEMPERATURES, Pricing, pressure
from jaxfab.planning.search.local.problem import INTERCHANGEABLE, TINY, TWINS
from jaxfab.sim.encoding.padding import on_host
from jaxfab.sim.rollouts.job_log import log_columns
from jaxfab.xla.devices import SHARED, local_mesh

# A rollout of effort buys each chain about a millisecond of work, and more in a book of many jobs.
PLAIN_WORK, OTHER_WORK = 30_000, 12_000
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


def default_effort(jobs: int) -> int:
    return round(min(max(4 * jobs**2, 600), DEFAULT_MILLISECONDS) / _milliseconds(jobs))


def _milliseconds(jobs: int) -> float:
    """That one rollout of effort stands for."""
    return max(jobs / JOBS_PER_MILLISECOND, 1)


def rollouts_left(book: EncodedBook, incumbent: Incumbent) -> int:
    return int(min(incumbent.left, 1000 * incumbent.seconds_left / _milliseconds(book.count)))


def try_briefly(book: EncodedBook, incumbent: Incumbent, random: np.random.Generator) -> None:
    """Work on the leading figure for a small share of the budget."""
    _Search(book, incumbent, random).work_on(incumbent.ranking[0], [], incumbent.share + BRIEF)


def improve(book: EncodedBook, incumbent: Incumbent, random: np.random.Generator) -> None:
    ranking, search = incumbent.ranking, None
    for place, figure in enumerate(ranking):
        if incumbent.meets_bound(figure) or incumbent.share >= 1:
            continue
        search = search or _Search(book, incumbent, random)
        left = 1 - incumbent.share
        if figure == "conversions":
            share = min(
                1 - LAST if book.count > TINY else 1 - LEADING, CONVERSION_MILLISECONDS / search.budget
            )
        else:
            final = all(map(incumbent.meets_bound, ranking[place + 1 : -1]))
            share = left * (LAST if final and book.count > TINY else LEADING)
        search.work_on(figure, ranking[:place], incumbent.share + share)


class _Search:
    """Two chains, whatever the number of devices, so that a seed gives one schedule everywhere."""

    def __init__(self, book: EncodedBook, incumbent: Incumbent, random: np.random.Generator) -> None:
        self._book, self._incumbent, self._random = book, incumbent, random
        self._mesh = local_mesh(min(len(LEANINGS), jax.local_device_count("cpu")))
        self._problem = jax.device_put(book.problem, jax.NamedSharding(self._mesh, SHARED))
        self._work = PLAIN_WORK if book.problem.rules.plain else OTHER_WORK  # a millisecond
        self._lotteries = [Lottery(book) for _ in LEANINGS]
        self._best = book.sequence(incumbent.best[1])
        # In milliseconds.
        self.budget = min(incumbent.effort * _milliseconds(book.count), 1000 * (incumbent.seconds or np.inf))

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
        sequences, reached = [self._best for _ in pricings], [np.inf for _ in pricings]
        while (progress := (incumbent.share - began) / length) < 1 - 1e-9:
            job = self._mean_job()
            temperature = job * hot * (cold / hot) ** progress * pressure(book, figure, incumbent.best[0])
            rounds = [
                Round(
                    sequence=sequence,
                    prices=pricing.prices(incumbent.best[0], job, temperature, progress),
                    temperature=on_host(temperature, np.float32),
                    kinds=KIND_TABLE,
                    lottery=lottery.tickets(self._random, flowing=progress < FLOWING),
                    pool=on_host(TWINS if progress < FLOWING else INTERCHANGEABLE),
                    work=on_host(milliseconds * self._work),
                    seed=on_host(self._random.integers(2**32), np.uint32),
                )
                for sequence, pricing, lottery in zip(sequences, pricings, self._lotteries, strict=True)
            ]
            for chain, result in enumerate(self._run(rounds)):
                sequences[chain] = result.sequence
                value = self._offer(result, figure)
                reached[chain] = min(reached[chain], value) if progress > 0.5 else np.inf
                pricings[chain].update(incumbent.best[0], result.totals)
                self._lotteries[chain].update(result.work, result.gain)
            if book.pooled and progress < MEETING <= progress + step:
                sequences = [self._best for _ in pricings]
            incumbent.spend((milliseconds + 1) / _milliseconds(book.count))
            if incumbent.share >= 1 or incumbent.meets_bound(figure):
                break
        return reached

    def _run(self, rounds: list[Round]) -> list[Result]:
        batch = jax.tree.map(lambda *x: np.stack(x), *rounds)
        results = jax.tree.map(np.asarray, annealer(self._mesh)(self._problem, batch))
        return [jax.tree.map(itemgetter(chain), results) for chain in range(len(rounds))]

    def _offer(self, result: Result, figure: str) -> float:
        """Give the incumbent a round's best schedule, and return its figure."""
        if result.best_totals.stuck:
            return np.inf
        log = self._book.log(result.best_sequence, len(self._incumbent.best[1]))
        score = self._incumbent.update(log, simulated=False)
        if self._incumbent.best[1] is log:
            self._best = result.best_sequence
        return float(getattr(score, figure))

    def _mean_job(self) -> float:
        jobs = log_columns(self._incumbent.best[1])
        return max(float((jobs.end - jobs.start + jobs.conversion).sum() / max(len(jobs.lot), 1)), 1)
