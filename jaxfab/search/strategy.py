"""How the budget is spent: on a short book's schedule itself, or on rollouts of a long one."""

from collections.abc import Sequence
from typing import cast

import jax
import numpy as np

from jaxfab.check.checker import ranking
from jaxfab.floor.arrays import FactoryArrays, LotArrays
from jaxfab.model import Factory, Lot
from jaxfab.policies.base import Dispatcher, Policy, SampledPolicy
from jaxfab.policies.bundled import bundled_weights
from jaxfab.policies.leader_follower import Greedy
from jaxfab.policies.rules import RULES
from jaxfab.search import local
from jaxfab.search.encoding import EncodedBook
from jaxfab.search.first_schedules import played_log
from jaxfab.search.guided import BATCH, BiasedRollouts, branch, evolve, no_biases
from jaxfab.search.incumbent import Incumbent, search_time
from jaxfab.sim.episodes import Episode

SHORT_BOOK = 2048  # jobs. In a longer one, moving a few jobs gains too little for the time that it takes
SHORT_WITHOUT_CONVERSIONS = 8192
SHORT_WITH_WAIT_LIMITS = 32_768  # since only the local search holds a lot back
FORGETS_ITS_START = 256  # jobs, up to which annealing gains nothing from a better first schedule
LONG_BOOK_JOBS = 600_000  # simulated by the default effort
EVOLVED = 0.25  # share of the effort
BRANCHED = 512  # rollouts that all go to branching, which gains more from them
SAMPLED, SAMPLE_BATCH = 64, 16  # rollouts at most, of a policy that has no scores to bias


def is_short(factory: Factory, jobs: int) -> bool:
    if factory.has_wait_limits:
        return jobs <= SHORT_WITH_WAIT_LIMITS
    return jobs <= SHORT_BOOK or (jobs <= SHORT_WITHOUT_CONVERSIONS and not factory.conversions)


def default_effort(factory: Factory, jobs: int) -> int:
    return local.default_effort(jobs) if is_short(factory, jobs) else LONG_BOOK_JOBS // jobs


def short_book(
    factory: Factory, lots: Sequence[Lot], arrays: FactoryArrays, book: LotArrays, jobs: int
) -> EncodedBook | None:
    """For the local search. None for a long book."""
    return EncodedBook(factory, lots, arrays, book, ranking(factory)) if is_short(factory, jobs) else None


def search(
    factory: Factory,
    book: EncodedBook | None,
    arrays: FactoryArrays,
    episodes: Episode,
    policy: Policy,
    incumbent: Incumbent,
    jobs: int,
    seed: int,
) -> None:
    """Offer better schedules to `incumbent` until its budget is spent. `episodes` holds the one book."""
    random = np.random.default_rng(seed % 2**32)
    episode = jax.tree.map(lambda x: np.asarray(x)[0], episodes)
    if not incumbent.optimal and (jobs > FORGETS_ITS_START or not book):
        _try_others(factory, arrays, episodes, policy, incumbent, random)
    if book:
        # Giving up the right lots among many campaigns takes changes too large for moves. Rollouts make them.
        if jobs > FORGETS_ITS_START and book.has_campaigns and factory.objective != "makespan":
            local.try_briefly(book, incumbent, random)
            rollouts = min(local.rollouts_left(book, incumbent) // 3, LONG_BOOK_JOBS // jobs)
            if rollouts > 0 and not incumbent.meets_bound(incumbent.ranking[0]):
                _guided(arrays, episode, policy, incumbent, rollouts, jobs, random)
        local.improve(book, incumbent, random)
        return
    speed = 0.0  # rollouts a second
    if incumbent.seconds is not None:
        began = search_time()
        played_log(factory, arrays, episodes, len(incumbent.best[1]), policy)
        speed = jax.local_device_count("cpu") / (search_time() - began)
    while incumbent.left and not incumbent.optimal:
        rollouts = min(incumbent.left, int(speed * incumbent.seconds_left) + 1) if speed else incumbent.left
        _guided(arrays, episode, policy, incumbent, rollouts, jobs, random)
        if not speed:
            break


def _try_others(
    factory: Factory,
    arrays: FactoryArrays,
    episodes: Episode,
    policy: Policy,
    incumbent: Incumbent,
    random: np.random.Generator,
) -> None:
    """Play the rules, and sample a policy that can be sampled."""
    rows = len(incumbent.best[1])
    names = [
        name
        for name in RULES
        if name != "hot-first" or np.ptp(episodes.book.importance[episodes.book.step > 0])
    ]
    for name in names[: incumbent.left // 4]:
        incumbent.update(played_log(factory, arrays, episodes, rows, policy, name))
        incumbent.spend(1)
    if isinstance(policy, SampledPolicy):
        copies = jax.tree.map(lambda x: np.repeat(x, SAMPLE_BATCH, axis=0), episodes)
        for _ in range(min(SAMPLED, incumbent.left // 2) // SAMPLE_BATCH):
            seeds = random.integers(2**32, size=SAMPLE_BATCH, dtype=np.uint32)
            for log in policy.sample(factory, arrays, copies, seeds, rows)[1]:
                incumbent.update(log)
            incumbent.spend(SAMPLE_BATCH)


def _guided(
    arrays: FactoryArrays,
    episode: Episode,
    policy: Policy,
    incumbent: Incumbent,
    rollouts: int,
    jobs: int,
    random: np.random.Generator,
) -> None:
    turn_policy = policy.turn_policy if isinstance(policy, Dispatcher) else None
    own = isinstance(turn_policy, Greedy) and not turn_policy.outside_kernel
    weights = cast(Greedy, turn_policy).weights if own else bundled_weights()
    biased = BiasedRollouts(arrays, weights, episode, len(incumbent.best[1]))
    kept = incumbent.left - rollouts
    share = rollouts if rollouts < BATCH else int(EVOLVED * max(rollouts - BRANCHED, 0))
    biases = evolve(biased, no_biases(arrays), incumbent, share, random)
    if (rollouts := incumbent.left - kept) > 0 and incumbent.best[0].unfinished:
        evolve(biased, no_biases(arrays), incumbent, rollouts, random)
    elif rollouts > 0:
        branch(biased, biases, incumbent, rollouts, jobs, random)
