"""Turn what a user types for a policy into the policy."""

import os
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from jaxfab.common.errors import InputError, warn
from jaxfab.common.names import Names, quoted
from jaxfab.policies.base import Dispatcher, Policy
from jaxfab.policies.bundled import TUNED, ScenarioRule, bundled_weights
from jaxfab.policies.rules import (
    RANDOM,
    RULES,
    WEIGHTS,
    Random,
    composite_rule,
    named_rule,
    read_composite_rule,
)
from jaxfab.policies.weights import LOTS_FOLLOWER, Weights, read_weights
from jaxfab.runs.folder import Run, Seeds
from jaxfab.training.methods import FAST
from jaxfab.training.settings import LeaderFollowerSettings, RuleSettings
from jaxfab.xla.devices import standard_settings, use_cores

DEFAULT = "default"


def load_policy(source: str | os.PathLike[str]) -> Policy:
    """A policy for `evaluate` and `schedule`.

    Args:
        source: a rule's name, "default" for the bundled policy, a run's folder, or a JSON file of weights.
            Names win over paths: a run in a folder named `edd` is `./edd`. "tuned" is the composite rule as
            tuned to a built-in scenario, and "random" takes any lot, unless a run or a file has that name.
    """
    name = os.fspath(source)
    word = name.lower() if isinstance(source, str) else None
    if word in RULES:
        return Dispatcher(name, named_rule(word))
    if word == DEFAULT:
        return _fast(name, bundled_weights())
    if os.path.isfile(name):
        return Dispatcher(name, read_composite_rule(Path(name)))
    if word == TUNED and not Run(name).exists():
        return ScenarioRule(name)
    if word == RANDOM and not Run(name).exists():
        return Dispatcher(name, Random())
    return run_policy(_find_run(name), name)


@standard_settings()
def run_policy(run: Run, name: str) -> Policy:
    """The best policy that the run has saved."""
    method, settings, weights = run.config.method, run.config.settings, _best_weights(run)
    if isinstance(settings, LeaderFollowerSettings):
        return _fast(name, _fitting(run.policy_file, weights))
    if isinstance(settings, RuleSettings):
        return Dispatcher(name, composite_rule(rule_weights(run)))
    from jaxfab.training.paper_trainer import paper_policy

    return paper_policy(name, method, run.factory, weights, settings)


def rule_weights(run: Run) -> dict[str, float]:
    """The weights that a run of the method `rule` has saved."""
    weights = _best_weights(run)
    if set(weights) != set(WEIGHTS) or any(isinstance(w, dict) or np.ndim(w) for w in weights.values()):
        raise InputError(f"{run.policy_file}: does not hold the composite rule's weights; train again")
    return {name: float(weights[name]) for name in WEIGHTS}


def network_weights(source: str) -> Weights:
    """The weights of the bundled policy, or of a run of the method `fast`."""
    use_cores()
    if source == DEFAULT:
        return bundled_weights()
    run = _find_run(source)
    if run.config.method != FAST:
        raise InputError(f"{source}: was trained with {run.config.method}; only a {FAST} run can be built on")
    return _fitting(run.policy_file, _best_weights(run))


def stored_start(run: Run) -> Weights | None:
    """The run's own copy of what it started from."""
    use_cores()
    weights = run.initial_weights()
    return weights if weights is None or run.config.start_from is None else _fitting(run.start_file, weights)


@standard_settings()
def _fitting(file: Path, weights: Weights) -> Weights:
    from jaxfab.env.leader_features import SUMMARY
    from jaxfab.policies import networks
    from jaxfab.policies.older_leaders import PRODUCT_LEADER, SUMS, operation_goal, product_biases
    from jaxfab.policies.programs import opened, program

    def act(weights: Weights) -> None:
        if own := program(weights, LOTS_FOLLOWER):
            sizes = {
                name: [n if isinstance(n, int) else 1 for n in x.shape] for name, x in own.inputs.items()
            }
            sizes["action_mask"] = [sizes["lot_mask"][0] + 1]
            own(weights.get(LOTS_FOLLOWER, {}), {name: jnp.zeros(shape) for name, shape in sizes.items()})
            return
        summary, features = (
            jnp.zeros(SUMMARY),
            jnp.zeros(networks.feature_count(weights) + networks.own_features(weights)),
        )
        networks.follower_scores(weights, features, networks.leader_goals(weights, summary))
        if PRODUCT_LEADER in weights:
            product_biases(weights, summary)
        if "leader" in weights:
            operation_goal(weights, jnp.zeros(2 * SUMS))

    try:
        jax.eval_shape(act, opened(weights))
    except InputError as error:
        raise InputError(f"{file}: has a program that cannot be used: {error}") from None
    except Exception as error:  # Flax has a kind for each way in which weights can differ
        raise InputError(f"{file}: does not fit this version's networks; train again") from error
    return weights


def _fast(name: str, weights: Weights) -> Policy:
    from jaxfab.policies.leader_follower import network_policy

    return network_policy(name, weights)


def _find_run(name: str) -> Run:
    run = Run(name)
    if name and run.exists():
        return run
    if os.path.isdir(name):
        Seeds(name).refuse_as_run()
        raise InputError(f"{name}: is not a run's folder, since it has no {run.config_file.name}")
    beside = [str(file.parent) for file in run.folder.parent.glob(f"*/{run.config_file.name}")]
    nearest = Names([DEFAULT, TUNED, RANDOM, *RULES, *beside]).nearest(name, 0.6)
    raise InputError(
        f"policy {quoted(name)}: no such run, file or name ({', '.join([DEFAULT, TUNED, RANDOM, *RULES])})"
        + (f"; did you mean {nearest!r}?" if nearest else "")
    )


def _best_weights(run: Run) -> Weights:
    try:
        return read_weights(run.policy_file)
    except InputError as error:
        from jaxfab.runs.checkpoints import Checkpoints, read_best

        checkpoint = Checkpoints(run.checkpoints).last_good()
        if checkpoint is None:
            raise InputError(f"{error}, and the run has no checkpoint yet; train it with --resume") from None
        warn(f"{error}; taking the policy from {checkpoint}")
        return read_best(checkpoint)
