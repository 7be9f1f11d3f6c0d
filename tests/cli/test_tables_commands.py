"""`init`, `import` and `check`."""

import json
from pathlib import Path

from jaxfab import read_factory
from jaxfab.scenarios.example import example_day_shop


def test_init_writes_the_example_as_a_folder_and_as_a_workbook(jaxfab):
    assert jaxfab("init new").code == jaxfab("init new.xlsx").code == 0
    assert read_factory("new").routes == read_factory("new.xlsx").routes == example_day_shop().routes
    assert (
        read_factory("new").calendar == read_factory("new.xlsx").calendar == example_day_shop().calendar != ()
    )
    assert read_factory("new").books["book"] == example_day_shop().books["book"]
    assert "WO-111,Flange,60,2030-01-16 16:30,2030-01-15 08:00" in Path("new/orders/book.csv").read_text()
    folder = jaxfab("check --factory new --orders new/orders/book.csv --json")
    assert folder == jaxfab("check --factory new.xlsx --orders new-orders.xlsx --json")
    assert (folder.code, folder.err) == (0, "")
    assert read_factory("new").queue_order == "any"


def test_init_spares_an_order_book_beside_the_workbook(jaxfab):
    Path("new-orders.xlsx").write_text("mine")
    assert jaxfab("init new.xlsx").code == 2
    assert Path("new-orders.xlsx").read_text() == "mine"


def test_init_generates_the_given_size(jaxfab):
    assert jaxfab("init big --products 4 --operations 5 --machines 17").code == 0
    sizes = json.loads(jaxfab("check --factory big --json").out)
    assert sizes.pop("out_degree") > 0
    assert sizes == {"products": 4, "operations": 5, "machines": 17}
    assert len(read_factory("big").books["book"]) > 0


def test_check_warns_in_plain_lines_and_passes(jaxfab):
    Path("rush.csv").write_text("lot,product,units,due,colour\nA,Shaft,100,5,red\n")
    code, out, err = jaxfab("check --factory shop --orders rush.csv --json")
    assert (code, json.loads(out)["lots"]) == (0, 1)
    assert all(line.startswith("warning: ") for line in err.splitlines())
    assert "colour" in err
    assert "lot A cannot be on time" in err


def test_a_column_is_named_on_the_command_line(jaxfab):
    Path("export.csv").write_text("Order,Item,Ship by\nA,Shaft,2030-01-13\n")
    for command in ("check --orders", "schedule"):
        code, _, err = jaxfab(f"{command} export.csv --factory shop")
        assert (code, '--column due="Ship by"' in err) == (2, True)
        assert (
            "no column 'Ship' to read" in jaxfab(f"{command} export.csv --factory shop --column due=Ship").err
        )
    code, _, err = jaxfab("check --factory shop --orders export.csv --column", "due=Ship by")
    assert (code, "due at Mon 14 Jan 2030 00:00" in err) == (0, True)


def test_check_names_the_place_of_a_fault(jaxfab):
    Path("shop/orders/typo.csv").write_text("lot,product\nA,Shaft\nB,Shatf\n")
    code, out, err = jaxfab("check --factory shop --orders shop/orders/typo.csv")
    assert (code, out) == (2, "")
    assert all(part in err for part in ("typo.csv", "row 3", "product", "'Shaft'"))
    code, _, err = jaxfab("check --factory shop")
    assert code == 0
    assert "typo.csv" in err


def test_an_imported_shop_has_its_schedules_judged(jaxfab):
    Path("two.fjs").write_text("2 1\n1 1 1 5\n1 1 1 3\n")
    assert jaxfab("import fjsp two.fjs --out two").code == 0
    factory = read_factory("two")

    def judge(second_start):
        rows = ["lot,product,step,operation,machine,conversion,start,end"]
        for lot, start, minutes in zip(factory.books["book"], (0, second_start), (5, 3), strict=True):
            (step,) = factory.route_of[lot.product]
            rows.append(
                f"{lot.name},{lot.product},{step.number},{step.operation},M1,0,{start},{start + minutes}"
            )
        Path("plan.csv").write_text("\n".join(rows))
        return jaxfab("check --factory two --orders two/orders/book.csv --schedule plan.csv --json")

    code, out, _ = judge(5)
    assert (code, json.loads(out)["makespan"]) == (0, 8)
    code, out, err = judge(4)
    assert (code, out) == (1, "")
    assert "row 3" in err
