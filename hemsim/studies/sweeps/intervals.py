"""The 95% confidence intervals of a share and of a mean, from independent draws."""

from __future__ import annotations

import math
from statistics import NormalDist

from hemsim.model.arrays import Array

# A two-sided interval of 95% leaves 2.5% above its upper end.
_UPPER_QUANTILE = 0.975


def share_interval(count: int, draws: int) -> tuple[float, float]:
    """Return Wilson's score interval for a share that was seen in `count` of `draws`.

    With p = count / draws, n = draws, and z the normal quantile, its ends are

        (p + z²/2n ± z·√(p·(1 − p)/n + z²/4n²)) / (1 + z²/n)

    Unlike p ± z·√(p·(1 − p)/n), it keeps a width when the count is 0, as it often is here.
    """
    z = NormalDist().inv_cdf(_UPPER_QUANTILE)
    share = count / draws
    shrink = 1 + z**2 / draws
    centre = (share + z**2 / (2 * draws)) / shrink
    half_width = z * math.sqrt(share * (1 - share) / draws + z**2 / (4 * draws**2)) / shrink
    # The ends are exactly 0 and 1 in these two cases, which rounding would miss.
    low = 0.0 if count == 0 else centre - half_width
    high = 1.0 if count == draws else centre + half_width
    return low, high


def mean_interval(values: Array) -> tuple[float, float]:
    """Return Student's interval for the mean, or NaN for fewer than two values.

    With s the sample's standard deviation, and t the quantile for n − 1 degrees of freedom, it is

        mean ± t·s/√n
    """
    count = len(values)
    if count < 2:
        return math.nan, math.nan
    from scipy.special import stdtrit

    t = stdtrit(count - 1, _UPPER_QUANTILE)
    half_width = t * values.std(ddof=1) / math.sqrt(count)
    return float(values.mean() - half_width), float(values.mean() + half_width)
