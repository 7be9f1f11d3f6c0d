"""Put the tables into Markdown pages, each between its two markers, and the figures beside them."""

import re
import sys
from importlib.util import find_spec
from pathlib import Path

from jaxfab.common.atomic import write_atomic
from jaxfab.policies.paper_models import PLUS
from suites.paper import tables
from suites.paper.cells import BASELINES, FALLBACK, PLUS_UNTRAINED, UNTRAINED, Budget

LEADS = [*(("paper", rival) for rival in (UNTRAINED, *BASELINES)), (PLUS, PLUS_UNTRAINED), (PLUS, FALLBACK)]
# Models that differ in one part: rewards by operation, twice; the leader, twice; and the fallback.
PARTS = [("orm", "srm"), ("lform", "lfsrm"), ("lfsrm", "srm"), ("lform", "orm"), ("paper", "lform")]


def write_page(page: Path, appendix: Path, budget: Budget, results: tables.Results) -> None:
    """The findings' two tables go in `page`, and the others in `appendix`."""
    first = budget.scenarios[0]
    findings = {
        "lead": tables.lead(results, budget.scenarios, "paper", (*BASELINES, UNTRAINED, FALLBACK)),
        "plus": tables.lead(results, budget.scenarios, PLUS, (PLUS_UNTRAINED, FALLBACK, "paper")),
    }
    others = {
        **{Path(scenario).name: tables.comparison(results, scenario) for scenario in budget.scenarios},
        "seeds": tables.by_seed(results, first, budget.seeds, LEADS),
        "ablation": tables.ablation(results, first),
        "parts": tables.by_seed(results, first, budget.seeds, PARTS),
        "study": tables.study(results, first),
        "costs": tables.costs(results),
    }
    _fill(page, findings)
    _fill(appendix, others)

    if find_spec("matplotlib") is None:
        print("The figures were not drawn: pip install matplotlib", file=sys.stderr)
        return
    from suites.paper import figures

    figures.save(figures.curves(results, budget.scenarios), page.parent / "images" / "paper-curves.png")
    figures.save(
        figures.histograms(results, budget.scenarios), page.parent / "images" / "paper-completion.png"
    )


def _fill(page: Path, blocks: dict[str, str]) -> None:
    """A table whose markers the page lacks is added at its end."""
    text = page.read_text(encoding="utf-8") if page.exists() else "# The paper's experiments\n"
    for name, table in blocks.items():
        opens, closes = f"<!-- table {name} -->", "<!-- end -->"
        block = f"{opens}\n{table}\n{closes}"
        old = re.search(f"{re.escape(opens)}.*?{closes}", text, re.DOTALL)
        text = text.replace(old[0], block) if old else f"{text}\n## {name}\n\n{block}\n"
    write_atomic(page, text)
