import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxfab.env.leader_features import SUMMARY, ProductFeatures, each_product
from jaxfab.env.observation import ALL_FEATURES, squashed
from jaxfab.model import Factory, Lot, Machine, RouteStep
from jaxfab.sim.instance import given_book
from tests.support.playing import Game

# A typical job is 100 minutes, so the outlook is 4,000. Dear lots need 150 minutes and cheap ones 50.
ROUTES = [RouteStep("dear", 1, "cut", minutes_per_lot=150), RouteStep("cheap", 1, "cut", minutes_per_lot=50)]
PRESS = Factory([Machine("M")], [*ROUTES, RouteStep("later", 1, "cut", minutes_per_lot=100)])
LOTS = [
    *(Lot(f"d{i}", "dear", due=3000) for i in range(28)),
    *(Lot(f"lost{i}", "dear", due=50 * i) for i in range(2)),
    *(Lot(f"c{i}", "cheap", due=3000) for i in range(30)),
    Lot("far", "later", due=9000),
]


def test_what_the_leader_sees_of_an_overloaded_machine_by_hand():
    def table(arrays, state):
        blank = jnp.full((4, SUMMARY), jnp.nan)
        return each_product(arrays, state, lambda *_: 0.0, lambda p, seen, rows: rows.at[p].set(seen), blank)

    game = Game(PRESS, given_book(PRESS, LOTS))
    _, dear, cheap, later = map(ProductFeatures._make, np.asarray(jax.jit(table)(game.arrays, game.state)))
    heat = (28 * 150 + 0.3 * 2 * 150 + 30 * 50) / 4000
    expected = [
        (dear.heat, 3 * (heat - 1)),
        (cheap.factory_heat, 3 * (heat - 1)),
        (cheap.heat_left, 3 * (30 * 50 / 4000 - 1)),
        (dear.heat_left, 3 * (30 * 200 / 4000 - 1)),
        (dear.work_cost, np.log(3) / 2),
        (dear.lost, 2 / 30.5),
        (dear.overdue, 1.5),
        (cheap.overdue, 0),
    ]
    assert [seen for seen, _ in expected] == pytest.approx(
        [float(squashed(np.float32(x))) for _, x in expected], abs=1e-4
    )
    assert np.isnan(later).all()


def test_the_manual_lists_every_feature():
    page = (Path(__file__).parents[2] / "docs" / "observation.md").read_text(encoding="utf-8")
    page = page.split("## Followers")[1].split("## The lots view")[0]
    listed = [
        re.findall("`(.*?)`", line.split("|")[1]) for line in page.splitlines() if line.startswith("| `")
    ]
    names = [*(name.removeprefix("machine_") for name in ALL_FEATURES), *ProductFeatures._fields]
    assert sorted(name for row in listed for name in row) == sorted(names)
