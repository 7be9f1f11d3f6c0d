"""A training run as four small files, so that it can go on elsewhere."""

import json
from dataclasses import asdict, replace
from pathlib import Path

import jax

from jaxfab import InputError
from jaxfab.common.atomic import together, write_atomic
from jaxfab.policies.weights import read_weights, write_weights
from jaxfab.runs.metrics import Row, metrics_csv, read_metrics
from suites.bundled.trainer import Settings, Training


def _kept(state: Training) -> Training:
    """The forecast's examples are most of it, and a few rounds replace them."""
    return state._replace(learner=state.learner._replace(examples=None))  # type: ignore[arg-type]


class Folder:
    def __init__(self, path: Path, given: dict[str, float]) -> None:
        """The settings that are not `given` are the run's own. Only what is yet to come may change."""
        self._path, self.curve = path, list[Row]()
        self.settings = Settings(**given)  # type: ignore[arg-type]
        if (path / "settings.json").exists():
            had = Settings(**json.loads((path / "settings.json").read_bytes()))
            self.curve = read_metrics(path / "curve.csv")
            free = {"evolution_rounds"}
            if self.curve[-1]["rounds"] <= min(had.rounds, given.get("rounds", had.rounds)):
                free |= {"rounds", "nudge", "evolution_rate"}
            for name, value in given.items():
                if name not in free and value != getattr(had, name):
                    raise InputError(
                        f"{path}: has {name} {getattr(had, name)}, not {value}; give another folder"
                    )
            self.settings = replace(had, **given)  # type: ignore[arg-type]

    def restored(self, fresh: Training) -> Training:
        if not self.curve:
            return fresh
        saved, shape = read_weights(self._path / "state.npz")["leaves"], jax.tree.structure(_kept(fresh))
        state: Training = jax.tree.unflatten(shape, [saved[str(n)] for n in range(len(saved))])
        return state._replace(learner=state.learner._replace(examples=fresh.learner.examples))

    def save(self, state: Training, row: Row) -> None:
        """`policy.npz` is the best in validation."""
        best = all(row["all"] < before["all"] for before in self.curve)
        self.curve.append(row)
        leaves = {str(n): leaf for n, leaf in enumerate(jax.tree.leaves(_kept(state)))}
        with together():
            write_weights({"leaves": leaves}, self._path / "state.npz")
            write_atomic(self._path / "curve.csv", metrics_csv(self.curve))
            write_atomic(self._path / "settings.json", json.dumps(asdict(self.settings), indent=1) + "\n")
            if best:
                write_weights(state.average, self._path / "policy.npz")
