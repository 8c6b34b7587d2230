"""Amounts that cannot be right: a column or an origin in other units, or a mistyped cell."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from bayes_ibnr.data.amount_triangle import AmountTriangle, Cumulative, increments
from bayes_ibnr.data.calendar import iso
from bayes_ibnr.data.completion import observed_steps
from bayes_ibnr.support.errors import InputError

OTHER_UNITS = 200  # a ratio that is nearer to a thousand than any change in business
MATERIAL = 0.25  # of a typical origin's amount
SPIKES = {"paid": 2.0, "incurred": 4.0}  # times both neighbours; estimates do jump about
OTHER_FALLS = 0.1  # their sum, over the size of a spike
DENSE = 0.8  # the share of cells that move, and of origins that are alike, in a regular book
FAR_OUT = 4.0  # times the largest link ratio at that age, or the smallest
REGULAR = 2.0  # the ratio of a regular book's largest link ratio at one age to its smallest
ALIKE = 4.0  # times the median origin, or the median over it


def checked(
    triangle: AmountTriangle,
    names: Mapping[str, str],
    prefix: str,
    *,
    allow_outliers: bool,
    allow_mixed_units: bool,
) -> tuple[AmountTriangle, list[str]]:
    """Refuse what is impossible. A total that the next one contradicts becomes unknown."""
    if not (np.isfinite(triangle.paid).sum(1) > 1).any() and len(triangle.origins) > 1:
        raise InputError(
            f"{prefix}{names[triangle.measure]!r} has one cell for each origin, which shows no "
            "development. Give its earlier diagonals too, or choose another with --amount."
        )
    notes: list[str] = []
    if not allow_outliers:
        triangle, notes = _without_spikes(triangle, prefix)
    whole, faults = triangle.completed(), []
    if not allow_mixed_units:
        of_units = _incurred_against_paid, _premium_against_losses, _origins
        faults += [
            (fault, "allow_mixed_units") for check in of_units for fault in check(whole, names)
        ]
    if not allow_outliers:
        of_cells = _incurred_of_origins, _last_diagonal
        faults += [(fault, "allow_outliers") for check in of_cells for fault in check(whole, names)]
    if faults:
        options = list(dict.fromkeys(option for _, option in faults))
        flags = " ".join(f"--{option.replace('_', '-')}" for option in options)
        raise InputError(
            f"{prefix}{faults[0][0]} If the amounts are right as they are, pass {flags} "
            f"({'=, '.join(options)}= in Python)."
        )
    return triangle, notes


def _without_spikes(triangle: AmountTriangle, prefix: str) -> tuple[AmountTriangle, list[str]]:
    notes = []
    for field in ("paid", "incurred"):
        if (totals := getattr(triangle, field)) is not None:
            measure = triangle.measure if field == "paid" else field
            spikes = _spikes(triangle, totals, SPIKES[measure])
            mended: dict[str, Any] = {field: np.where(spikes, np.nan, totals)}
            triangle = replace(triangle, **mended)
            notes += [
                f"{prefix}The {measure} of {_cell(triangle, *place)}, {totals[*place]:,.0f}, is "
                "far from both its neighbours, and was taken as mistyped and unknown. If it is "
                "right, pass --allow-outliers."
                for place in np.argwhere(spikes)
            ]
    return triangle, notes


def _cell(triangle: AmountTriangle, origin: int, age: int) -> str:
    return f"origin {triangle.labels[origin]} at {triangle.ages[age]} months"


def _typical(triangle: AmountTriangle) -> float:
    return float(np.median(np.abs(triangle.latest(triangle.paid))))


def _spikes(
    triangle: AmountTriangle, totals: Cumulative, factor: float
) -> Bool[np.ndarray, "origins ages"]:
    """Return totals far from both neighbours, where those agree and nothing else falls so."""
    padded = np.pad(totals, [(0, 0), (1, 0)])
    before, after = padded[:, :-1], np.pad(totals[:, 1:], [(0, 0), (0, 1)], constant_values=np.nan)
    high = (totals > factor * after) & (after > 0)
    low = (factor * totals < before) & (totals >= 0)
    gap = np.where(high, totals - after, before - totals)
    spikes = (high | low) & (after >= 0.8 * before) & (gap > MATERIAL * _typical(triangle))
    # One spike makes its neighbour look like a dip. The one that is further from its age's is kept.
    usual = pd.DataFrame(totals / triangle.latest(totals)[:, None].clip(1e-9)).median().to_numpy()
    odd = np.abs(totals - usual * triangle.latest(totals)[:, None])
    spikes &= odd >= np.where(spikes, odd, 0).max(1, keepdims=True)
    # In a small book whose totals often fall back, one more such fall is no sign of a slip.
    steps = observed_steps(np.where(spikes, np.nan, totals))
    return spikes & (-steps[steps < 0].sum() < OTHER_FALLS * gap)


def _incurred_column(names: Mapping[str, str]) -> str:
    return f"The incurred column {names.get('incurred', names.get('case reserve'))!r}"


def _incurred_against_paid(triangle: AmountTriangle, names: Mapping[str, str]) -> Iterator[str]:
    if triangle.incurred is None:
        return
    name = _incurred_column(names)
    paid, incurred = triangle.latest(triangle.paid), triangle.latest(triangle.incurred)
    older = slice(max(len(paid) // 3, 1))
    if incurred.sum() < paid.sum() / 2 and paid.sum() > 0:
        yield (
            f"{name} adds up to {incurred.sum():,.0f}, where {paid.sum():,.0f} has been paid. The "
            "incurred is the paid plus the case reserves: mend it, or leave it out."
        )
    if incurred[older].sum() > OTHER_UNITS * paid[older].sum() > 0:
        yield f"{name} is over {OTHER_UNITS} times the paid, even in old origins. Check its unit."
    revised, paid_later = (
        np.nansum(increments(t)[:, 2:]) for t in (triangle.incurred, triangle.paid)
    )
    if -revised > paid_later / 2 > 0 and incurred[older].sum() < 0.9 * paid[older].sum():
        yield (
            f"{name} falls as the claims are paid, and ends below the paid. If it holds the case "
            "reserves, call it 'case reserves'."
        )


def _incurred_of_origins(triangle: AmountTriangle, names: Mapping[str, str]) -> Iterator[str]:
    if triangle.incurred is None:
        return
    name = _incurred_column(names)
    paid, incurred = triangle.latest(triangle.paid), triangle.latest(triangle.incurred)
    material = paid > MATERIAL * np.abs(paid).mean()
    for origin in np.flatnonzero(material & (incurred < paid / 3)):
        yield (
            f"{name} is {incurred[origin]:,.0f} for the origin {triangle.labels[origin]}, of which "
            f"{paid[origin]:,.0f} has been paid. Mend the one that is wrong."
        )


def _apart(values: Float[np.ndarray, " origins"]) -> Float[np.ndarray, " origins"]:
    """Return each value over the median of the others; 1 where those are too uneven to judge by."""
    positive = values[values > 0]
    if len(positive) < 4:
        return np.ones(len(values))
    ratios = values / np.median(positive)
    alike = (ratios > 1 / ALIKE) & (ratios < ALIKE)
    return np.where((values > 0) & (alike.sum() >= DENSE * (len(values) - 1)), ratios, 1)


def _in_other_units(ratios: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.abs(np.log(ratios)) > np.log(OTHER_UNITS))


def _levels(triangle: AmountTriangle, totals: Cumulative) -> Float[np.ndarray, " origins"]:
    """Return each origin's amounts over the usual ones at the same ages, from its first ages."""
    early = pd.DataFrame(totals[:, : max(len(triangle.ages) // 2, 1)])
    usual = early.median()
    return (early / usual.where(usual > 0)).median(axis=1).fillna(0).to_numpy()


def _premium_against_losses(triangle: AmountTriangle, names: Mapping[str, str]) -> Iterator[str]:
    if (premium := triangle.whole_premium) is None:
        return
    levels, ratios = _levels(triangle, triangle.paid), _apart(np.nan_to_num(premium))
    for origin in _in_other_units(ratios):
        if 0.1 < levels[origin] < 10:
            yield (
                f"The premium of the origin {triangle.labels[origin]}, {premium[origin]:,.0f}, is "
                f"{ratios[origin]:.2g} times the usual one, though its losses are as usual. Check "
                f"its unit in {names['premium']!r}."
            )


def _origins(triangle: AmountTriangle, names: Mapping[str, str]) -> Iterator[str]:
    premium = triangle.whole_premium
    volume = np.ones(len(triangle.origins)) if premium is None else _apart(np.nan_to_num(premium))
    for field in ("paid", "incurred"):
        if (totals := getattr(triangle, field)) is None:
            continue
        ratios = _apart(_levels(triangle, totals))
        for origin in _in_other_units(ratios):
            # A book that is starting or stopping can be tiny, but then not a thousandth exactly.
            if 0.1 < volume[origin] < 10 and ratios[origin] > 1 / (15 * OTHER_UNITS):
                yield (
                    f"The amounts of the origin {triangle.labels[origin]} are {ratios[origin]:.2g} "
                    "times those of the others at the same ages. Check their unit."
                )


def _last_diagonal(triangle: AmountTriangle, names: Mapping[str, str]) -> Iterator[str]:
    """No later cell can contradict the latest ones, so they are held against the other origins."""
    last, date = triangle.ends == triangle.valuation + 1, iso(triangle.valuation)
    steps, last = increments(triangle.paid)[:, 1:], last[:, 1:]
    earlier = triangle.known[:, 1:] & ~last
    if not earlier.any() or (steps[earlier] != 0).mean() < DENSE:
        return
    if last.sum() > 3 and not steps[last].any():
        yield f"Nothing moved on the diagonal of {date}, where nearly every earlier cell did."
    tables = {triangle.measure: triangle.paid}
    if triangle.incurred is not None:
        tables["incurred"] = triangle.incurred
    # A rise can be a large loss, which the model allows for, unless the incurred denies it.
    covered = triangle.incurred is None or triangle.paid <= 1.05 * triangle.incurred
    for measure, totals in tables.items():
        believed = (covered & (increments(totals) > 0))[:, 1:]
        for origin, age in np.argwhere(last & ~believed & _far_out(triangle, totals, earlier)):
            before, total = totals[origin, age : age + 2]
            yield (
                f"The {measure} of {_cell(triangle, origin, age + 1)} is {total:,.0f}, after "
                f"{before:,.0f}, which is far beyond any other origin's change. Check the "
                f"diagonal of {date}."
            )


def _far_out(
    triangle: AmountTriangle, totals: Cumulative, earlier: Bool[np.ndarray, "origins links"]
) -> Bool[np.ndarray, "origins links"]:
    links = totals[:, 1:] / np.where(totals[:, :-1] > 0, totals[:, :-1], np.nan)
    seen = pd.DataFrame(np.where(earlier, links, np.nan))
    # A late age has few link ratios of its own, so it is bounded by the earlier ages'.
    enough = seen.count() >= 3
    high, low = (bound.where(enough).ffill().to_numpy() for bound in (seen.max(), seen.min()))
    regular = (high < REGULAR * low) & (low > 0)
    moved = np.abs(np.diff(totals, axis=1)) > MATERIAL * _typical(triangle)
    return regular & moved & ((links > FAR_OUT * high) | (FAR_OUT * links < low))
