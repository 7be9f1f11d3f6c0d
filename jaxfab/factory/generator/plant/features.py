"""Give a synthetic factory the features of an ordinary plant."""

from collections.abc import Collection
from random import Random

from jaxfab.common.errors import InputError
from jaxfab.factory.generator.plant import floor, hours
from jaxfab.factory.generator.plant.orders import with_assemblies, with_fitting_orders
from jaxfab.factory.model import Factory

# In the order in which they are added, since each is sized to the work that those before it leave.
_ADDITIONS = {
    "ovens": floor.add_ovens,
    "unattended": hours.add_unattended_jobs,
    "avoid": hours.add_unbroken_jobs,
    "lags": floor.add_lags,
    "convert-ahead": floor.convert_ahead,
    "setters": floor.add_setters,
    "moulds": floor.add_moulds,
    "operators": floor.add_operators,
}
FEATURES = (*hours.CALENDARS, *_ADDITIONS, "sub-assemblies")


def with_features(factory: Factory, features: Collection[str], seed: int = 0) -> Factory:
    """A synthetic `factory` with `features`, and with its demand or its books' due times fitted to them.

    Args:
        factory: from `generate_factory` or `varied_factory`.
        features: any of `FEATURES`. Of several calendars the seed picks one, and "unattended" and "avoid"
            bring one along. "sub-assemblies" turns a demand table into order books, since only lots can wait.
        seed: of all that is random.
    """
    if unknown := sorted(set(features) - set(FEATURES)):
        raise InputError(f"unknown feature {unknown[0]!r}: choose from {', '.join(FEATURES)}")
    if not features:
        return factory
    rng = Random(f"plant {seed}")
    calendars = [kind for kind in hours.CALENDARS if kind in features]
    if calendars or "unattended" in features or "avoid" in features:
        factory = hours.add_calendar(rng, factory, rng.choice(calendars or hours.CALENDARS[:2]))
    for feature, add in _ADDITIONS.items():
        if feature in features:
            factory = add(rng, factory)
    factory = with_fitting_orders(rng, hours.with_room_between_windows(factory))
    return with_assemblies(rng, factory) if "sub-assemblies" in features else factory


def random_features(seed: int) -> tuple[str, ...]:
    """A mix of one to five of `FEATURES`, most often with a calendar."""
    rng = Random(f"features {seed}")
    calendar = [rng.choice(hours.CALENDARS)] * (rng.random() < 0.6)
    others = rng.sample(FEATURES[len(hours.CALENDARS) :], rng.randint(not calendar, 4))
    return (*calendar, *others)
