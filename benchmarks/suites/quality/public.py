"""A real plant's public order books."""

import time
from collections.abc import Sequence
from dataclasses import replace

import jaxfab
from jaxfab.model import Factory, Lot
from jaxfab.policies.base import Policy
from suites.quality.bench import Bench, Row, Rows
from suites.quality.pcb import read_pcb


def _on_book(factory: Factory, lots: Sequence[Lot], policy: str | Policy, effort: int) -> Row:
    began, plan = time.process_time(), jaxfab.schedule(lots, factory, policy, effort=effort)
    return {
        "late lots": round(len(lots) * (1 - plan.figures["completion_rate"])),
        "makespan": plan.figures["makespan"],
        "above the bound": f"{plan.figures['makespan'] / plan.bounds.makespan - 1:.1%}",
        "CPU seconds": round(time.process_time() - began),
    }


def pcb_trained(bench: Bench) -> Rows:
    factory = read_pcb(bench.public("pcb"))
    for name, lots in factory.books.items():
        others = replace(factory, books={k: v for k, v in factory.books.items() if k != name})
        policy = bench.trained(f"pcb-without-{name}", others, minutes=2 * bench.scale)
        yield {"book": name, "policy": "edd", **_on_book(factory, lots, "edd", 0)}
        yield {
            "book": name,
            "policy": "trained, effort 256",
            **_on_book(factory, lots, policy, bench.scaled(256)),
        }


def pcb(bench: Bench) -> Rows:
    factory = read_pcb(bench.public("pcb"))
    for name, lots in factory.books.items():
        for effort in (0, bench.scaled(20_000)):
            yield {"book": name, "effort": effort, **_on_book(factory, lots, "default", effort)}


PARTS = (pcb_trained, pcb)
