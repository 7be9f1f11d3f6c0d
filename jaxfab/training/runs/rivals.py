"""The policies that a run has to beat, for its training to have been worth while."""

from jaxfab.policies.base import Policy
from jaxfab.policies.tuned.policy import ScenarioRule, is_scenario
from jaxfab.training.methods import FAST
from jaxfab.training.paper.settings import PaperSettings
from jaxfab.training.runs.folder import Run
from jaxfab.training.runs.loading import DEFAULT, load_policy


def rivals(run: Run, plain_rule: Policy) -> dict[str, Policy]:
    """By what a table calls them. The first is what the user would have had without training."""
    config, factory = run.config, run.factory
    start: dict[str, Policy] = {}
    if isinstance(config.settings, PaperSettings):
        from jaxfab.training.paper.trainer import untrained_policy

        start["starting policy"] = untrained_policy(config.method, factory, config.settings, config.seed)
    elif (weights := run.initial_weights()) is not None:
        from jaxfab.policies.fast.policy import fast_policy

        start["starting policy"] = fast_policy("start", weights)
    elif config.method == FAST:  # to beat random weights would show nothing
        start["bundled policy"] = load_policy(DEFAULT)
    shipped = is_scenario(factory) and config.demand == factory.default_demand
    tuned: dict[str, Policy] = {"tuned rule": ScenarioRule().on(factory)} if shipped else {}
    plain = {f"best plain rule ({plain_rule.name})": plain_rule}
    return start | tuned | plain if start else plain | tuned
