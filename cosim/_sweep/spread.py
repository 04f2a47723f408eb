"""The spread of a result over several cases, and how well they determine its mean."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

CONFIDENCE = 0.95


class Spread(NamedTuple):
    cases: int
    mean: float
    margin: float
    """Half the width of the mean's confidence interval, by Student's t. NaN for one case."""
    deviation: float
    lowest: float
    lower_quartile: float
    median: float
    upper_quartile: float
    highest: float


def spread_of(values: NDArray[np.float64]) -> Spread:
    """Summarise the values that are not NaN."""
    known = values[~np.isnan(values)]
    cases = len(known)
    if cases == 0:
        return Spread(0, *np.full(8, np.nan))
    deviation = known.std(ddof=1) if cases > 1 else np.nan
    margin = stdtrit(cases - 1, (1 + CONFIDENCE) / 2) * deviation / np.sqrt(cases)
    return Spread(cases, known.mean(), margin, deviation, *np.percentile(known, range(0, 101, 25)))
