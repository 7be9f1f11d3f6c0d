"""Put the tables into a Markdown page, each between its two markers, and the figures beside it."""

import re
import sys
from importlib.util import find_spec
from pathlib import Path

from jaxfab.common.atomic import write_atomic
from suites.paper import tables
from suites.paper.cells import Budget


def write_page(page: Path, budget: Budget, results: tables.Results) -> None:
    """A table whose markers the page lacks is added at its end."""
    first = budget.scenarios[0]
    blocks = {
        "learning": tables.learning(results, first),
        **{Path(scenario).name: tables.comparison(results, scenario) for scenario in budget.scenarios},
        "ablation": tables.ablation(results, first),
        "study": tables.study(results, first),
        "costs": tables.costs(results),
    }
    text = page.read_text(encoding="utf-8") if page.exists() else "# The paper's experiments\n"
    for name, table in blocks.items():
        opens, closes = f"<!-- table {name} -->", "<!-- end -->"
        block = f"{opens}\n{table}\n{closes}"
        old = re.search(f"{re.escape(opens)}.*?{closes}", text, re.DOTALL)
        text = text.replace(old[0], block) if old else f"{text}\n## {name}\n\n{block}\n"
    write_atomic(page, text)

    if find_spec("matplotlib") is None:
        print("The figures were not drawn: pip install matplotlib", file=sys.stderr)
        return
    from suites.paper import figures

    figures.save(figures.curves(results, first), page.parent / "images" / "paper-curves.png")
    figures.save(
        figures.histograms(results, budget.scenarios), page.parent / "images" / "paper-completion.png"
    )
