"""The simulator's look-ups against counting minutes one by one."""

import jax
import numpy as np

from jaxfab.floor.arrays import NEVER
from jaxfab.floor.hours import encode_calendars, next_open, open_before, open_minute, when_passed
from jaxfab.model.calendar import ALWAYS_OPEN, Calendar

SPAN = 9000  # enough for pages of several minutes


@jax.jit
def looked_up(table, number, minutes):
    lookups = next_open, open_before, open_minute, when_passed
    return [jax.vmap(lookup, (None, None, 0))(table, number, minutes) for lookup in lookups]


def test_every_look_up_agrees_with_counting():
    random = np.random.default_rng(0)
    drawn = [
        Calendar(
            (int(a), int(min(a + random.integers(1, most), SPAN))) for a in random.integers(0, SPAN, count)
        )
        for count, most in ((2000, 3), (12, 500), (0, 2))
    ]
    table = encode_calendars([ALWAYS_OPEN, *drawn])
    minutes = np.append(np.arange(SPAN + 50), NEVER).astype(np.int32)
    for number, calendar in enumerate(drawn, 1):
        listed = np.array([minute for a, b in calendar.stretches for minute in range(a, b)] + [NEVER])
        before = np.searchsorted(listed, minutes)
        nth = listed[np.minimum(minutes, len(listed) - 1)]
        expected = listed[before], before, nth, np.minimum(np.append(0, nth[:-1] + 1), NEVER)
        np.testing.assert_array_equal(looked_up(table, np.int32(number), minutes), expected)
    np.testing.assert_array_equal(looked_up(table, np.int32(0), minutes), [minutes] * 4)
