from jaxfab.check.causes import in_words
from jaxfab.check.timeline import Timeline
from jaxfab.model import Factory, Job, Lot, Machine, Maintenance, RouteStep


def test_each_late_lot_has_its_cause():
    routes = [RouteStep(name, 1, name, name, minutes_per_lot=10) for name in ("Oven", "Bench")]
    shop = Factory([Machine("Oven"), Machine("Bench")], routes, maintenance=[Maintenance("Oven", 0, 100)])
    starts = [
        (Lot("baked", "Oven", due=50), 100),
        (Lot("whole", "Bench", due=90, after=["baked"]), 110),
        (Lot("hasty", "Bench", due=5), 0),
        (Lot("queued", "Bench", due=15), 10),
        (Lot("supplied", "Bench", due=30, release=40), 40),
        (Lot("fine", "Bench", due=500), 20),
    ]
    jobs = [Job(x.name, x.product, 1, x.product, x.product, 0, start, start + 10) for x, start in starts]
    outage = "Oven is down from minute 0 to minute 100"
    assert in_words(Timeline(shop, [lot for lot, _ in starts], jobs)) == {
        "baked": outage,
        "whole": f"Its part baked is finished 20 min after it is due; {outage}",
        "hasty": "Its route takes longer than the time it was given",
        "queued": "Waited 10 min at Bench",
        "supplied": "Is released only at minute 40, which is not before it is due",
    }
