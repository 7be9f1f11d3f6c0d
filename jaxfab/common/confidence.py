"""How far a mean over episodes can be trusted."""

import math

import numpy as np
from numpy.typing import ArrayLike


def mean_interval(values: ArrayLike) -> tuple[float, float]:
    """The mean and the half width of its 95% t interval. What too few values cannot tell is NaN."""
    from scipy.special import stdtrit  # slow to import, and most commands never need it

    sample = np.asarray(values, dtype=np.float64).ravel()
    count = sample.size
    if count < 2:
        return float(sample[0]) if count else math.nan, math.nan
    return float(sample.mean()), float(stdtrit(count - 1, 0.975) * sample.std(ddof=1) / math.sqrt(count))
