"""How a run was made, in words, so that its report is enough to repeat it."""

from collections.abc import Sequence

from jaxfab.training.methods import RULE
from jaxfab.training.runs.config import RunConfig, read_versions
from jaxfab.training.runs.folder import Run
from jaxfab.training.runs.metrics import Row


def start_in_words(method: str, start_from: str | None) -> str:
    if method == RULE:
        return "the best of the composite rule's built-in weights"
    if start_from is None:
        return "random weights"
    return "the bundled policy" if start_from == "default" else f"the policy of {start_from}"


def run_facts(runs: Sequence[Run], metrics: Sequence[Sequence[Row]]) -> dict[str, str]:
    """Of one run, or of several that differ only in their seeds."""
    config, factory = runs[0].config, runs[0].factory
    source = f"order books {', '.join(config.orders)}" if config.orders else f"demand {config.demand:g}"
    spent = [f"{rows[-1]['episodes']:,.0f} episodes in {rows[-1]['seconds']:,.0f} s" for rows in metrics]
    versions = read_versions(runs[0].config_file)
    return {
        "Command": config.command or "none recorded: the run began from Python, or with an earlier version",
        "Factory": f"{config.factory}, {source}, queue order {factory.queue_order}, "
        f"objective {factory.objective}",
        "Start": start_in_words(config.method, config.start_from),
        "Seeds" if len(runs) > 1 else "Seed": ", ".join(str(run.config.seed) for run in runs),
        "Budget": _budget(config) + " for each seed" * (len(runs) > 1),
        "Trained on": "; ".join(spent),
        "Settings": ", ".join(f"{name} {value}" for name, value in vars(config.settings).items()),
        "Versions": ", ".join(f"{name} {version}" for name, version in versions.items()) or "none recorded",
    }


def _budget(config: RunConfig) -> str:
    count, unit = (config.episodes, "episode") if config.minutes is None else (config.minutes, "minute")
    return f"{count:,.12g} {unit}" + "s" * (count != 1)
