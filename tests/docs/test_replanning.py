import re
from pathlib import Path

from jaxfab.factory.checking.checker import check_schedule
from jaxfab.factory.files.reading import read_factory, read_orders
from jaxfab.factory.files.writing import write_factory
from jaxfab.factory.scenarios.example import example_factory
from tests.support.sample import dispatch


def test_the_documented_tables_give_a_plan_from_now_without_the_machine_that_is_down(tmp_path):
    page = (Path(__file__).parents[2] / "docs/replanning.md").read_text(encoding="utf-8")
    write_factory(example_factory(), tmp_path / "shop-now")
    for name, text in re.findall(r"cat > (\S+) <<END\n(.*?)END", page, re.DOTALL):
        (tmp_path / name).write_text(text)
    factory = read_factory(tmp_path / "shop-now")
    lots = read_orders(tmp_path / "now.csv", factory)
    jobs = dispatch(factory, lots)
    assert check_schedule(factory, lots, jobs)["lots"] == 11
    assert min(job.start - job.conversion for job in jobs) >= 200
    assert min(job.start - job.conversion for job in jobs if job.machine == "Mill-1") == 505
