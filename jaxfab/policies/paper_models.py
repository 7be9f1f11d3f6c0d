"""The paper's seven models (sections 5.1 and 5.3) and our extension, as a table of switches. Needs no JAX."""

from typing import NamedTuple

from jaxfab.common.errors import InputError


class Switches(NamedTuple):
    leader: bool = False
    team_reward: bool = False  # followers get equation 17 in place of 15
    fallback: bool = False  # of Algorithm 3
    strict: bool = False  # its test whether a machine can be spared is <, as printed, and not <=
    rules: tuple[str, ...] = ()  # if any, a follower picks one of these instead of conversions
    plus: bool = False  # ours: the shared term, a reward for short queues, and repeated plays for critics


PLUS = "paper-plus"
SWITCHES = {
    "paper": Switches(leader=True, fallback=True),
    "srm": Switches(team_reward=True),
    "orm": Switches(),
    "lfsrm": Switches(leader=True, team_reward=True),
    "lform": Switches(leader=True),
    "drl-jssp": Switches(rules=("fifo", "spt", "lpt")),
    "drl-dfjss": Switches(rules=("edd", "mwr", "lwr")),
    PLUS: Switches(leader=True, fallback=True, plus=True),
}
MODELS = tuple(SWITCHES)


def switches(method: str) -> Switches:
    if method not in SWITCHES:
        raise InputError(f"{method!r} is none of the paper's models: {', '.join(SWITCHES)}")
    return SWITCHES[method]
