"""The policies that a run has to beat, for its training to have been worth while."""

from typing import NamedTuple

import numpy as np

from jaxfab.env.observation import feature_width
from jaxfab.planning.evaluation import RULE_EPISODES, best_plain_rule
from jaxfab.policies.base import Policy
from jaxfab.policies.bundled import ScenarioRule, is_scenario
from jaxfab.policies.weights import Weights, flat_weights
from jaxfab.runs.config import RunConfig
from jaxfab.runs.folder import Run
from jaxfab.runs.loading import DEFAULT, load_policy, network_weights
from jaxfab.sim.episodes import Episode
from jaxfab.sim.instance import Instance, drawn_episodes
from jaxfab.sim.runner import VALIDATION, draw_episodes
from jaxfab.training.settings import LeaderFollowerSettings, PaperSettings
from jaxfab.training.windows import training_instance, validated

BUNDLED = "bundled policy"


class RivalRule(NamedTuple):
    policy: Policy
    completion_rate: float  # like the next, on the run's validation episodes
    tardiness_per_lot: float


def rival_rules(run: Run) -> dict[str, RivalRule]:
    """The tuned rule, where there is one, and then the best plain rule, by what a table calls them."""
    config, factory = run.config, run.factory
    instance = validated(training_instance(factory, config.demand, run.books, config.seed))
    episodes = _validation_episodes(instance, config)
    plain = best_plain_rule(factory, instance.arrays, episodes)
    shipped = is_scenario(factory) and config.demand == factory.default_demand
    rules: dict[str, Policy] = {"tuned rule": ScenarioRule().on(factory)} if shipped else {}
    rules[f"best plain rule ({plain.name})"] = plain

    def measured(rule: Policy) -> RivalRule:
        figures = rule.play(factory, instance.arrays, episodes)[0].figures
        tardiness = figures.tardiness / np.maximum(figures.lots, 1)
        return RivalRule(rule, float(figures.completion_rate.mean()), float(tardiness.mean()))

    return {name: measured(rule) for name, rule in rules.items()}


def starting_policy(run: Run) -> dict[str, Policy]:
    """What the run began with, under its name in a table. A run of `rule` has nothing."""
    config, settings = run.config, run.config.settings
    if isinstance(settings, PaperSettings):
        from jaxfab.training.paper_trainer import untrained_policy

        return {"untrained policy": untrained_policy(config.method, run.factory, settings, config.seed)}
    if not isinstance(settings, LeaderFollowerSettings):
        return {}
    from jaxfab.policies.leader_follower import network_policy
    from jaxfab.training.leader_follower import starting_weights

    initial = run.initial_weights()
    notes = ["bundled"] * _is_bundled(initial) + ["no leader"] * (not settings.leader)
    name = "untrained policy" if config.start_from is None else "starting policy"
    name += f" ({', '.join(notes)})" if notes else ""
    features = feature_width(drawn_episodes(run.factory, config.demand, books=run.books).arrays)
    return {name: network_policy("start", starting_weights(config.seed, settings, initial, features))}


def bundled_policy(run: Run) -> dict[str, Policy]:
    """Likewise, unless it is the very policy that the run began with."""
    settings = run.config.settings
    if isinstance(settings, LeaderFollowerSettings) and not settings.leader:
        return {f"{BUNDLED} (with its leader)": load_policy(DEFAULT)}
    return {} if _is_bundled(run.initial_weights()) else {BUNDLED: load_policy(DEFAULT)}


def compile_bundled(run: Run) -> None:
    """For the closing comparison, while the trainer's own compiling leaves a core free."""
    instance = drawn_episodes(run.factory, run.config.demand, books=run.books)
    for policy in bundled_policy(run).values():
        policy.play(run.factory, instance.arrays, draw_episodes(instance, run.config.seed, VALIDATION, [0]))


def _is_bundled(weights: Weights | None) -> bool:
    """By their values, since an older run may have started from an older bundled policy."""
    if weights is None:
        return False
    own, bundled = dict(flat_weights(weights)), dict(flat_weights(network_weights(DEFAULT)))
    return own.keys() == bundled.keys() and all(np.array_equal(own[key], bundled[key]) for key in own)


def _validation_episodes(instance: Instance, config: RunConfig) -> Episode:
    """The trainer's own, so that its validation figures and the rules' are paired."""
    settings = config.settings
    if isinstance(settings, PaperSettings):  # those models validate on none
        return draw_episodes(instance, config.seed, VALIDATION, range(RULE_EPISODES))
    from jaxfab.training import rule, validation

    method = validation if isinstance(settings, LeaderFollowerSettings) else rule
    return method.validation_episodes(instance, settings.validation_episodes, config.seed)
