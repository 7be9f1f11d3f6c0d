"""The throughput benchmark's ratios, table and plot."""

from typing import Any

RATE = "dispatches_per_second"
NAMES = {
    "steps": "environment steps",
    "rule": "EDD rollouts",
    "policy": "policy rollouts",
    "training": "whole training",
    "tenfold": "EDD, ten times the factory",
    "wider": "EDD, ten times the machines, three times the products and operations",
    "shop": "job shop: jaxfab",
    "lots": "job shop: jaxfab's lots view",
    "jumanji": "job shop: Jumanji",
    "job_shop_lib": "job shop: job-shop-lib",
    "shop_short": "short jobs: jaxfab",
    "jumanji_short": "short jobs: Jumanji",
    "baseline": "EDD in plain Python",
    "compile": "reset and step: jaxfab",
    "compile_jumanji": "reset and step: Jumanji's JobShop-v0",
}
COMMANDS = {"schedule": "schedule at effort 0", "example": "schedule of the example shop"}
COLUMNS = {
    "cores": ("cores", "d"),
    "batch": ("episodes a batch", ",d"),
    RATE: ("dispatches/s", ",d"),
    "turns_per_dispatch": ("turns a dispatch", ".2f"),
    "compile_seconds": ("compiling, s", ".1f"),
    "peak_megabytes": ("peak memory, MB", ",.0f"),
}


def ratios(rows: list[dict[str, Any]]) -> dict[str, float]:
    """A part's first row has its default batch on all cores. Jumanji is given its best batch."""
    first = {row["part"]: row for row in reversed(rows)}
    rate = {part: row.get(RATE) for part, row in first.items()}
    for part in ("jumanji", "jumanji_short"):
        rate[part] = max((row[RATE] for row in rows if row["part"] == part), default=None)
    compiling = {part: row.get("compile_seconds") for part, row in first.items()}
    size = {part: first.get(part, {}).get("episode_bytes") for part in ("rule", "tenfold")}
    pairs = {
        f"{part}_over_baseline": (rate.get(part), rate.get("baseline"))
        for part in ("rule", "policy", "training")
    }
    for row in rows:
        if row["cores"] < first[row["part"]]["cores"]:
            pairs[f"{row['part']}_all_cores_over_one"] = rate[row["part"]], row[RATE]
    pairs |= {
        "steps_over_rule": (rate.get("steps"), rate.get("rule")),
        "compiling_over_jumanji": (compiling.get("compile"), compiling.get("compile_jumanji")),
        "wider_cost_of_a_dispatch": (rate.get("rule"), rate.get("wider")),
        "shop_over_jumanji": (rate.get("shop"), rate["jumanji"]),
        "lots_view_over_jumanji": (rate.get("lots"), rate["jumanji"]),
        "shop_over_jumanji_short": (rate.get("shop_short"), rate["jumanji_short"]),
        "shop_over_job_shop_lib": (rate.get("shop"), rate.get("job_shop_lib")),
        "tenfold_cost_of_a_dispatch": (rate.get("rule"), rate.get("tenfold")),
        "tenfold_memory_of_an_episode": (size["tenfold"], size["rule"]),
    }
    return {name: above / below for name, (above, below) in pairs.items() if above and below}


def table(results: dict[str, Any]) -> str:
    """In Markdown."""
    cells = [["", *(title for title, _ in COLUMNS.values())], ["---"] * (len(COLUMNS) + 1)]
    notes = []
    for row in results["rows"]:
        if row["part"] in NAMES:
            figures = (format(row[key], style) if key in row else "" for key, (_, style) in COLUMNS.items())
            cells.append([NAMES[row["part"]], *figures])
        else:
            first, second = row["first_seconds"], row["second_seconds"]
            notes.append(f"- {COMMANDS[row['part']]}: {first:.1f} s, and {second:.1f} s the second time")
    lines = [f"| {' | '.join(line)} |" for line in cells]
    notes += [f"- {name.replace('_', ' ')}: {ratio:.2f}" for name, ratio in results["ratios"].items()]
    notes += [f"- {part}: {cause}" for part, cause in results["left_out"].items()]
    return "\n".join([_title(results), "", *lines, "", *notes])


def plot(results: dict[str, Any]) -> str:
    """A page that needs no network."""
    import plotly.graph_objects as go

    rows = [row for row in results["rows"] if RATE in row]
    labels = [f"{NAMES[row['part']]} (cores {row['cores']}, batch {row.get('batch', 1)})" for row in rows]
    rates = [row[RATE] for row in rows]
    figure = go.Figure(go.Bar(x=rates, y=labels, orientation="h", texttemplate="%{x:,}"))
    figure.update_xaxes(type="log", title="dispatches a second").update_yaxes(autorange="reversed")
    return figure.update_layout(title=_title(results), template="simple_white").to_html()


def _title(results: dict[str, Any]) -> str:
    return f"{results['factory']}, Python {results['python']}, JAX {results['jax']}"
