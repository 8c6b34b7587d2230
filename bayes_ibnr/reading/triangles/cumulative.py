"""Step 3, concluded: whether a series holds totals to date or increments."""

import numpy as np
from jaxtyping import Float

from bayes_ibnr.reading.columns.vocabulary import kind_in
from bayes_ibnr.reading.triangles.measures import BULK, CASE, Series
from bayes_ibnr.support.errors import InputError

CUMULATIVE, INCREMENTAL = "cumulative", "incremental"
# Shares of an old origin's peak: what is left at its last age, and a late step that is flat.
DIED_AWAY, CLEARLY_DIED_AWAY, FLAT = 0.55, 0.25, 0.025
FEW_FALLS = 0.1  # the sum of the falls, over that of the peaks
MANY_STEPS, FEWEST_ORIGINS = 10, 4

ByCell = Float[np.ndarray, "rows ages"]


def decide_kind(series: Series, cells: ByCell, stated: str | None) -> tuple[str, list[str]]:
    """`cells` has a row for each origin of each segment, with NaN where there is no number."""
    if stated := stated or series.block.kind:
        return stated, []
    titled = next(filter(None, map(kind_in, series.titles)), None)
    looks, clearly = appearance(cells)
    if titled and clearly and looks != titled:
        raise _ask(f"By its title {series.name!r} is {titled}, but its numbers look {looks}.")
    if titled:
        return titled, []
    if looks is None:
        raise _ask(f"The triangle {series.name!r} could be cumulative or incremental.")
    return looks, [f"{series.name!r} looks {looks} and was read so; --triangle overrules that."]


def appearance(cells: ByCell) -> tuple[str | None, bool]:
    """Return the kind that the numbers suggest, if any, and whether they leave no doubt.

    Totals level off near their peak, where increments die away.
    """
    rows, cells = len(cells), cells[np.nan_to_num(cells).any(1)]
    if 0 < len(cells) < min(FEWEST_ORIGINS, rows / 2):
        return None, False
    steps = np.diff(cells, axis=1)
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    if not np.isfinite(steps).any():
        return (None if len(cells) and cells.shape[1] > 1 else CUMULATIVE), False
    if not falls:
        return CUMULATIVE, bool(rises >= MANY_STEPS and _levels_off(cells))
    if falls == 1 and rises >= 2 * MANY_STEPS:
        return CUMULATIVE, False  # One mistyped cell would otherwise decide the matter.
    last = cells.shape[1] - 1 - np.isfinite(cells)[:, ::-1].argmax(1)
    older = last >= last.max() / 2
    peaks = np.nanmax(np.abs(cells), 1)
    left = np.abs(cells[np.arange(len(cells)), last])[older].sum() / peaks[older].sum()
    if left > CLEARLY_DIED_AWAY and _levels_off(cells):
        return CUMULATIVE, False
    if left < DIED_AWAY and falls >= rises / 2:
        return INCREMENTAL, bool(left < CLEARLY_DIED_AWAY and falls >= MANY_STEPS)
    few_falls = -steps[steps < 0].sum() < FEW_FALLS * peaks.sum() and falls <= rises / 2
    return (CUMULATIVE if few_falls else None), False


def _levels_off(cells: ByCell) -> bool:
    """Return whether the steps at the later ages are small beside the values that they lead to."""
    late = cells[:, (cells.shape[1] - 1) // 2 :]
    levels = np.abs(late[:, 1:])
    shares = np.abs(np.diff(late, axis=1))[levels > 0] / levels[levels > 0]
    shares = shares[np.isfinite(shares)]
    return len(shares) > 2 and bool(np.median(shares) < FLAT)


def kind_beside(series: Series, cells: ByCell, paid: ByCell | None, like: str) -> str:
    """Return the kind of a second series, to which the option and the title need not apply.

    The incurred amounts end up near the paid ones, which tells the two readings apart.
    """
    if named := kind_in(series.name) or series.block.kind:
        return named
    if series.measure in (CASE, BULK):
        return CUMULATIVE  # A reserve is a balance, which dies away as increments do.
    if paid is None:
        return appearance(cells)[0] or like
    if like == CUMULATIVE and not (np.diff(cells) < 0).any():
        return like  # Increments would die away, whatever their unit.
    kind = _nearer(cells, paid) or like
    if kind == INCREMENTAL and _may_be_reserves(cells, paid, like):
        raise InputError(
            f"{series.name!r} dies away with age, so it could hold the case reserves or the "
            "changes in the incurred. Call it 'case reserves' or 'incremental incurred'."
        )
    return kind


def _may_be_reserves(cells: ByCell, paid: ByCell, kind_of_paid: str) -> bool:
    """Case reserves are not negative. Added up as if they were increments, they do not run off."""
    if (cells < 0).any() or not (cells[:, 1:] > 0).any():
        return False
    implied = np.abs(np.nancumsum(cells, 1) - paid)
    oldest = implied[np.isfinite(implied).sum(1).argmax()]
    oldest = oldest[np.isfinite(oldest)]
    return kind_of_paid == CUMULATIVE or (len(oldest) > 3 and oldest[-1] > DIED_AWAY * oldest.max())


def _nearer(cells: ByCell, paid: ByCell) -> str | None:
    late = (
        np.isfinite(paid) & np.isfinite(cells) & (np.arange(cells.shape[1]) >= cells.shape[1] // 2)
    )
    as_is, added = (
        np.abs(reading - paid)[late].sum() for reading in (cells, np.nancumsum(cells, 1))
    )
    return None if as_is == added else CUMULATIVE if as_is < added else INCREMENTAL


def _ask(doubt: str) -> InputError:
    return InputError(
        f"{doubt} Pass --triangle cumulative or --triangle incremental (triangle= in Python)."
    )
