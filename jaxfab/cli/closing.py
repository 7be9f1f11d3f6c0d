"""How `train` ends: it plays the trained policies beside their rivals, and prints and saves the result."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxfab.cli.console import evaluating, say, show, show_json
from jaxfab.cli.tables import comparison_json, comparison_tables, spread_table
from jaxfab.common.errors import InputError
from jaxfab.planning.evaluation import Evaluation, affordable_episodes, evaluate_policies
from jaxfab.policies.base import Policy
from jaxfab.report import write_evaluation_report
from jaxfab.report.comparison import Comparison, Spread, write_comparison_table
from jaxfab.runs.folder import COMPARISON, REPORT, Run, run_facts
from jaxfab.runs.loading import run_policy
from jaxfab.runs.metrics import Row
from jaxfab.runs.rivals import RivalRule, bundled_policy, starting_policy
from jaxfab.training.windows import closing_span

TRAINED = "trained policy"
_TEST_JOBS = 2_000_000  # for each policy
Played = Mapping[str, Mapping[str, np.ndarray]]  # policy -> figure -> (episodes,)


class Finished(NamedTuple):
    run: Run
    metrics: Sequence[Row]
    rules: Mapping[str, RivalRule]


class _Result(NamedTuple):
    played: Played  # the trained policy first; empty if the comparison is skipped
    baseline: str | None = None  # what the user would have had without training
    evaluation: Evaluation = Evaluation({})  # for the rest of what it tells


def close(
    runs: Sequence[Finished],
    parent: Path | None,
    others: Mapping[str, Policy],
    episodes: int | None,
    as_json: bool,
) -> None:
    """`parent` is the folder of `--seeds`. All runs play the test episodes of the first one's seed."""
    factory, config, books = runs[0].run.factory, runs[0].run.config, runs[0].run.books
    warm_up, horizon = closing_span(factory, config.demand, books)
    if episodes is None:
        episodes = affordable_episodes(factory, config.demand, books, _TEST_JOBS, horizon)
    results = _play(runs, others, episodes, warm_up, horizon) if episodes else [_Result({})] * len(runs)
    seeds = {
        _name(one): result.played[TRAINED]
        for one, result in zip(runs, results, strict=True)
        if parent and episodes
    }
    whole = _mean(results) if parent else results[0]
    spread = Spread(seeds, factory.objective) if seeds else None
    if as_json:
        summary = comparison_json(
            replace(whole.evaluation, episodes={**whole.played, **seeds}),
            factory,
            config.demand,
            episodes,
            config.seed,
        )
        show_json(summary | (_seeds_json(runs, spread) if parent else {}))
    elif episodes:
        comparison = Comparison(whole.played, factory.objective)
        words = [
            *(comparison.conclusion(whole.baseline) if whole.baseline else []),
            *([spread.conclusion()] if spread else []),
        ]
        tables = [
            *([spread_table(spread)] if spread else []),
            comparison_tables(comparison, flow=bool(factory.releases)),
        ]
        show(
            "\n\n".join(
                [
                    *tables,
                    "\n".join(
                        textwrap.fill(line, 110, subsequent_indent="  ", break_on_hyphens=False)
                        for line in words
                    ),
                ]
            )
        )
    if parent:
        for one, result in zip(runs, results, strict=True):
            _save(one.run.folder, [one], result, config.seed, None)
    folder = parent or runs[0].run.folder
    _save(folder, runs, whole, config.seed, seeds if parent else None)
    say(f"Wrote {folder / REPORT}" + f" and {folder / COMPARISON}" * bool(episodes))


def _name(one: Finished) -> str:
    return f"seed {one.run.config.seed}"


def _play(
    runs: Sequence[Finished], others: Mapping[str, Policy], episodes: int, warm_up: int, horizon: int
) -> list[_Result]:
    """Each run's result. A rival that several have in common is played once."""
    first, rules = runs[0].run, runs[0].rules
    shared = {name: rule.policy for name, rule in rules.items()} | bundled_policy(first)
    policies: dict[str, Policy] = {}
    tables = []  # for each run, a row's name -> its key in `policies`
    for one in runs:
        own = {TRAINED: run_policy(one.run, str(one.run.folder)), **starting_policy(one.run)}
        drawn = one.run.config.start_from is None  # random weights differ by seed
        keys = {name: f"{name} of {_name(one)}" if drawn or name == TRAINED else name for name in own}
        policies |= {keys[name]: policy for name, policy in own.items()}
        tables.append(keys)
    starts = [name for name in tables[0] if name != TRAINED]
    taken = {*policies, *shared, *tables[0], *map(_name, runs), "mean"}
    shared |= {f"./{name}" if name in taken else name: policy for name, policy in others.items()}
    config = first.config
    with evaluating() as progress:
        evaluation = evaluate_policies(
            first.factory,
            policies | shared,
            config.demand,
            first.books,
            episodes,
            config.seed,
            progress,
            horizon=horizon,
            warm_up=warm_up,
        )
    if any(keys[TRAINED] not in evaluation.episodes for keys in tables):
        raise InputError(f"{first.folder}: is saved, but its policy cannot be compared with others")
    # A rival under which a steady factory outgrew its room has no figures.
    names = [
        x for x in (*tables[0], *shared) if all(keys.get(x, x) in evaluation.episodes for keys in tables)
    ]
    baseline = next((name for name in (*starts, list(rules)[-1], *names[1:]) if name in names), None)

    def renamed(keys: Mapping[str, str]) -> Evaluation:
        parts = {part: getattr(evaluation, part) for part in ("episodes", "classes", "stations", "wip")}
        own = {part: {name: table[keys.get(name, name)] for name in names} for part, table in parts.items()}
        return replace(evaluation, **own)  # type: ignore[arg-type]

    return [_Result(own.episodes, baseline, own) for own in map(renamed, tables)]


def _mean(results: Sequence[_Result]) -> _Result:
    """Over the seeds, episode by episode, so that it stays paired with the rivals."""
    played = {
        name: {key: np.mean([result.played[name][key] for result in results], 0) for key in figures}
        for name, figures in results[0].played.items()
    }
    return _Result(
        played,
        results[0].baseline,
        replace(results[0].evaluation, episodes={}, classes={}, stations={}, wip={}),
    )


def _seeds_json(runs: Sequence[Finished], spread: Spread | None) -> dict[str, object]:
    parts = spread and {"mean": spread.mean, "standard_deviation": spread.deviation, "worst": spread.worst}
    return {"seeds": [one.run.config.seed for one in runs], "spread": parts or {}}


def _save(
    folder: Path, runs: Sequence[Finished], result: _Result, test_seed: int, seeds: Played | None
) -> None:
    """The report and the table: of one run, or with `seeds` of them all."""
    first = runs[0]
    factory, objective = first.run.factory, first.run.factory.objective
    levels = None
    if result.played:
        comparison = Comparison({**result.played, **(seeds or {})}, objective)
        write_comparison_table(folder / COMPARISON, comparison, Spread(seeds, objective) if seeds else None)
    else:
        levels = {
            name: {"completion_rate": rule.completion_rate, "tardiness_per_lot": rule.tardiness_per_lot}
            for name, rule in first.rules.items()
        }
    facts = run_facts([one.run for one in runs], [one.metrics for one in runs])
    write_evaluation_report(
        folder / REPORT,
        f"{first.run.config.method} on {factory.name}",
        result.played,
        curve=first.metrics if seeds is None else {_name(one): one.metrics for one in runs},
        objective=objective,
        baseline=result.baseline,
        seeds=seeds,
        levels=levels,
        flow=result.evaluation if factory.releases else None,
        facts=facts | ({"Test episodes": f"those of seed {test_seed}"} if result.played else {}),
    )
