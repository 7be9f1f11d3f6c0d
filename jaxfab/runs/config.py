"""All that decides a run but for its factory's tables, and its stored form in `run.json`."""

import json
import math
import platform
from dataclasses import MISSING, asdict, dataclass, fields, replace
from pathlib import Path
from typing import get_type_hints

from jaxfab import __version__
from jaxfab.common.errors import InputError
from jaxfab.common.settings import check_number
from jaxfab.files.grid import read_bytes
from jaxfab.model import limits
from jaxfab.policies.paper_models import MODELS, PLUS
from jaxfab.training.methods import Settings, fits, make_settings
from jaxfab.training.settings import LeaderFollowerSettings, PaperSettings

FORMAT = 3  # 1 had no setting spare_test, and up to 2 `fast` had another training state
_PACKAGES = ("jax", "jaxlib", "flax", "optax", "orbax-checkpoint", "numpy")


@dataclass(frozen=True)
class RunConfig:
    method: str
    factory: str  # like `orders` and `start_from`, only a note of where the run's own copy came from
    demand: float
    orders: tuple[str, ...]
    start_from: str | None  # None: from scratch
    seed: int
    minutes: float | None  # one of these two is the budget
    episodes: int | None
    settings: Settings
    command: str | None = None  # that began the run; None from Python
    repeats: str | None = None  # the --config that it was made from
    own: tuple[str, ...] = ()  # the parts that the user brought, which are among the first weights

    def __post_init__(self) -> None:
        if (self.minutes is None) == (self.episodes is None):
            raise InputError("the budget is either minutes or episodes, and not both")
        if self.minutes is not None and not 0 < self.minutes < math.inf:
            raise InputError(f"minutes must be a finite number above 0, not {self.minutes}")
        if self.episodes is not None:
            check_number("episodes", self.episodes, 1, 10**12, whole=True)
        check_seed(self.seed)


def check_seed(seed: int) -> None:
    """Larger seeds would wrap around, and repeat smaller ones."""
    check_number("the seed", seed, 0, 2**32 - 1, whole=True)


def config_json(config: RunConfig) -> str:
    from importlib.metadata import distributions

    versions = {name: found.version for name in _PACKAGES for found in distributions(name=name)}
    versions |= {"jaxfab": __version__, "python": platform.python_version()}
    return json.dumps({"format": FORMAT, **asdict(config), "versions": versions}, indent=2) + "\n"


def read_versions(path: Path) -> dict[str, str]:
    """Of jaxfab, Python and the libraries when the run began, from a file that `read_config` accepts."""
    versions = json.loads(read_bytes(path, limits.FILE_BYTES)).get("versions")
    return {name: str(version) for name, version in versions.items()} if isinstance(versions, dict) else {}


def read_config(path: Path) -> RunConfig:
    data = read_bytes(path, limits.FILE_BYTES)
    try:
        stored = json.loads(data)
        if not isinstance(stored, dict) or not fits(stored.get("format"), int):
            raise InputError("has no format number, so it is not the settings of a run")
        if stored["format"] > FORMAT:
            raise InputError(f"has format {stored['format']}, and this jaxfab reads {FORMAT}; upgrade it")
        stored = {f.name: f.default for f in fields(RunConfig) if f.default is not MISSING} | stored
        types = get_type_hints(RunConfig) | {"settings": dict}
        for name, annotation in types.items():
            if name not in stored or not fits(stored[name], annotation):
                raise InputError(f"{name} is missing or has the wrong type")
        values = {field.name: stored[field.name] for field in fields(RunConfig)}
        values |= {name: tuple(stored[name]) for name in ("orders", "own")}
        values["settings"] = make_settings(stored["method"], _former(stored["method"]) | stored["settings"])
        if stored["format"] < 2 and isinstance(values["settings"], PaperSettings):
            values["settings"] = replace(values["settings"], spare_test="printed")
        if stored["format"] < 2 and isinstance(values["settings"], LeaderFollowerSettings):
            values["settings"] = replace(values["settings"], evolution=0.0, tardiness=0.04)
        return RunConfig(**values)
    except (ValueError, RecursionError) as error:
        cause = error if isinstance(error, InputError) else f"is damaged: {error}"
        raise InputError(f"{path}: {cause}") from None


def _former(method: str) -> dict[str, object]:
    """How it trained before these were settings."""
    former: dict[str, object] = {"episode_end": "terminal"} if method in MODELS else {}
    return former | ({"value_share": 0.0, "fading": False} if method == PLUS else {})
