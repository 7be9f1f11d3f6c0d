"""Tell the user what of an SMT2020 model the import cannot express, and what stands in for it."""

from collections.abc import Mapping

from jaxfab.factory.importers.smt2020.downtime import counts_pieces
from jaxfab.factory.importers.smt2020.tables import Model


def approximations(model: Model, ovens: Mapping[str, int]) -> list[str]:
    """One note for each feature that the model uses. `ovens` are the tool groups that have a capacity."""
    steps = [step for route in model.routes.values() for step in route]

    def having(*columns: str) -> int:
        return sum(any(map(step.get, columns)) for step in steps)

    batched = [step for step in steps if step.get("PTPER") == "per_batch"]
    shared = [step for step in batched if step.get("STNFAM") in ovens]
    largest = {
        group: max(step.number("BATCHMX") for step in shared if step.get("STNFAM") == group)
        for group in ovens
    }
    with_setups = {step.get("STNFAM") for step in steps if step.get("SETUP")}
    priorities = [row.number("PRIOR", 0) for row in (*model.in_process, *model.orders)]
    usual = min(priorities, default=0)
    hot_lots, hot_orders = (
        sum(r.number("PRIOR", 0) > usual for r in t) for t in (model.in_process, model.orders)
    )
    by_pieces = sum(map(counts_pieces, model.maintenance.values()))
    moves = [row.minutes("DTIME", "DUNITS") for row in model.transport]
    notes = (
        (
            len(shared),
            f"Batching: {{}} steps on {len(ovens)} tool groups run lots of one product and step together. "
            "A batch has no least size here: the policy decides whether to wait for more lots.",
        ),
        (
            sum(step.number("BATCHMX") < largest[step.get("STNFAM")] for step in shared),
            "Smaller batches: {} steps allow fewer wafers than others on the same tools. They may fill the "
            "tool, and take longer in proportion.",
        ),
        (
            len(batched) - len(shared),
            "Batches beside single lots: {} batch steps are on tools that also take single lots, or that "
            "hold only one. Each lot runs alone and takes its share of a full batch's time.",
        ),
        (
            sum(step.number("StepPercent", 100) < 100 for step in steps),
            "Sampling: {} steps take only a share of the lots. Every lot visits them, for that "
            "share of the time.",
        ),
        (
            having("RWKSTEP"),
            "Rework: {} steps send a share of the lots back. No lot goes back; the steps that it would "
            "repeat are longer by that share.",
        ),
        (
            having("PartInterval", "BatchInterval"),
            "Cascading: at {} steps a tool starts the next lot before the last has left. The job is the "
            "interval for which a lot blocks the tool, and the rest of its stay is a lag.",
        ),
        (
            len(moves),
            f"Transport: moves between tools take a mean of up to {max(moves, default=0):g} minutes. "
            "Each is a lag of its mean, in whole minutes.",
        ),
        (having("STEP_CQT"), "Queue-time limits: {} steps start one. They are ignored."),
        (
            hot_lots + hot_orders,
            f"Hot lots: {hot_lots} lots in process and the lots of {hot_orders} orders have a raised "
            "priority. They keep their due times, but wait their turn in each step's queue.",
        ),
        (
            sum(step.get("SVESTN").lower() == "yes" for step in steps),
            "Dedication: {} steps bind a lot to the same tool at a later step. Any tool of the "
            "group may take it.",
        ),
        (
            sum(bool(row.get("MINRUN")) for row in model.minimum_runs),
            "Minimum runs: {} setups must run a number of lots before the next change. A tool may "
            "change at any time.",
        ),
        (
            sum(step.get("STNFAM") in with_setups and not step.get("SETUP") for step in steps),
            "Setups: {} steps need no setup on tools that have setups. A tool that runs one loses its "
            "setup, and converts again for the next step that needs it.",
        ),
        (
            by_pieces,
            "Piece-counted maintenance: {} calendars count wafers. Each is a fixed interval: the time that "
            "a tool takes to see that many at the orders' release rates.",
        ),
        (
            len(model.maintenance),
            "Maintenance: the windows of all {} calendars have their mean length and a fixed start, and no "
            "job may run into one. A group's tools take their first windows in turn, evenly spread up to "
            "the calendar's first occurrence.",
        ),
        (
            len(model.breakdowns),
            "Breakdowns: {} calendars are kept, with exponential times and the same share of time down. A "
            "repair waits for the running job to end. Scheduling a given order book has no breakdowns.",
        ),
        (
            sum(step.get("PDIST") not in ("", "constant") for step in steps),
            "Random times: {} steps have a random processing time. Each takes its mean, rounded up "
            "to whole minutes.",
        ),
        (
            sum(row.get("RDIST") not in ("", "constant") for row in model.orders),
            "Random releases: {} orders release lots at random intervals. Each takes its mean.",
        ),
        (
            sum(bool(tool.get("RULE")) for tool in model.tools.values()),
            "Dispatching: the rules of {} tool groups are left out; the policy that you choose decides.",
        ),
    )
    return [text.format(f"{count:,}") for count, text in notes if count]


def load_note(loads: Mapping[str, float]) -> str:
    busiest = max(loads, key=loads.__getitem__)
    over = sum(load > 1 for load in loads.values())
    return (
        f"Load at the orders' release rates, with repairs and maintenance but before conversions: {busiest} "
        f"is the busiest tool group, at {loads[busiest]:.1%}; {over} of {len(loads)} groups are above 100%."
    )
