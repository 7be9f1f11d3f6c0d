import pytest

from jaxfab.common.errors import InputError
from jaxfab.factory.generator import draw_book
from jaxfab.model import Demand, Factory, Machine, RouteStep

ROUTES = [RouteStep(product, step, "cut", minutes_per_lot=1) for product in "AB" for step in (10, 20, 30, 40)]
DEMAND = [Demand("A", 20, units=5, lead_shifts=4), Demand("B", 20, active=0)]
FACTORY = Factory([Machine("M")], ROUTES, demand=DEMAND, shifts=20, shift_minutes=100, default_demand=2)


def test_lots_follow_the_demand_table():
    lots = draw_book(FACTORY, 0)
    assert len(lots) == pytest.approx(800, abs=90)
    assert len(draw_book(FACTORY, 0, demand=0.5)) == pytest.approx(200, abs=45)
    assert draw_book(FACTORY, 0, demand=0) == []
    assert {(lot.product, lot.units) for lot in lots} == {("A", 5)}
    assert len({lot.name for lot in lots}) == len(lots)


def test_lots_released_before_the_start_are_in_process():
    early = {(lot.due, lot.release, lot.step) for lot in draw_book(FACTORY, 0) if lot.due <= 500}
    assert early == {(100, 0, 40), (200, 0, 30), (300, 0, 20), (400, 0, None), (500, 100, None)}


def test_a_factory_without_demand_is_refused():
    with pytest.raises(InputError, match="no demand table"):
        draw_book(Factory([Machine("M")], ROUTES), 0)
