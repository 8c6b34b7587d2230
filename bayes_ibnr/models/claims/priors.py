"""The priors of the model of individual claims. A user sets each as `claim_` and its name."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from bayes_ibnr.support.arrays import Scalar

PREFIX = "claim_"


class MarkPriors(NamedTuple):
    """Scales of priors on logarithms. Trends are for a year."""

    size_trend: Scalar = 0.002  # Left free, inflation would stand in for growth with the delay.
    inflation: Scalar = 0.05
    inflation_by_size: Scalar = 0.01
    quickening: Scalar = 0.04
    stretch: Scalar = 0.7
    bends: Scalar = 0.25
    sd_bends: Scalar = 0.15
    size_tail: Scalar = 0.25
    further: Scalar = 0.7  # of the delay past the longest settled, up to which size grows

    @classmethod
    def of(cls, priors: Mapping[str, Any]) -> "MarkPriors":
        given = (name for name in CLAIM_PRIORS if isinstance(priors.get(name), float))
        return cls(**{name.removeprefix(PREFIX): priors[name] for name in given})


CLAIM_PRIORS = tuple(PREFIX + name for name in MarkPriors._fields)
