"""Simulated triangles with one thing far out of line, whose true reserves are known."""

import numpy as np
import pandas as pd
import pytest

import bayes_ibnr as bi

ULTIMATE = 7e6
QUICK = {"method": "laplace", "draws": 400}


def book(decay=0.6, seed=0):
    """Return a regular triangle, and what is still to be paid on it in all later years."""
    rng, ages = np.random.default_rng(seed), np.arange(60)
    levels = ULTIMATE * rng.normal(1, 0.05, (10, 1))
    paid = (levels * (1 - decay) * decay**ages * rng.normal(1, 0.05, (10, 60))).cumsum(1)
    incurred = paid + (paid[:, -1:] - paid) * rng.lognormal(0, 0.05, paid.shape)
    origin, age = np.nonzero(np.add.outer(np.arange(10), ages) < 10)
    cells = {"paid": paid[origin, age], "incurred": incurred[origin, age], "premium": 1e7}
    frame = pd.DataFrame({"origin": 2014 + origin, "development": 12 * (age + 1), **cells})
    return frame.round(), paid[:, -1].sum() - paid[np.arange(10), 9 - np.arange(10)].sum()


CLEAN, TO_PAY = book()


def changed(origin, **amounts):
    """The book with these amounts added to an origin's latest cell."""
    latest = CLEAN.index == CLEAN.index[CLEAN["origin"] == origin][-1]
    return CLEAN.assign(**{name: CLEAN[name] + latest * more for name, more in amounts.items()})


@pytest.mark.parametrize(
    ("frame", "more", "named"),
    [
        (changed(2021, incurred=2e7), 2e7, "incurred of origin 2021 at 36 months"),
        (changed(2014, incurred=2e7), 2e7, "incurred of origin 2014 at 120 months"),
        (changed(2023, paid=2e6, incurred=2e7), 1.8e7, "incurred of origin 2023 at 12 months"),
        (changed(2020, paid=3e7, incurred=3e7), 0, "paid of origin 2020 at 48 months"),
        (changed(2020, paid=3e7).drop(columns="incurred"), 0, "paid of origin 2020 at 48 months"),
        (changed(2023, premium=9e7), 0, "what its premium leads"),
        (changed(2023, premium=-9.9e6).drop(columns="incurred"), 0, "what its premium leads"),
    ],
    ids=["open", "open and old", "catastrophe", "paid", "paid alone", "premium up", "premium down"],
)
def test_one_wild_cell_is_named_and_does_not_spoil_the_reserve(frame, more, named):
    reserve = bi.reserve(frame, **QUICK)
    assert reserve.total.mean == pytest.approx(TO_PAY + more, rel=0.12)
    assert reserve.total.std < 0.15 * TO_PAY + 0.6 * more
    assert named in " ".join(reserve.notes)


def test_a_regular_book_has_a_narrow_interval_and_nothing_is_named():
    reserve = bi.reserve(CLEAN.drop(columns="incurred"), **QUICK)
    assert abs(reserve.total.mean - TO_PAY) < 2.5 * reserve.total.std < 0.25 * TO_PAY
    assert "Check" not in " ".join(reserve.notes)


def test_a_book_that_pays_at_once_owes_next_to_nothing():
    assert (
        np.abs(bi.reserve(book(0)[0], **QUICK).total.quantile([0.05, 0.95])).max() < ULTIMATE / 20
    )


def test_a_long_tail_is_not_cut_short():
    frame, to_pay = book(0.85)
    assert bi.reserve(frame, **QUICK).total.mean == pytest.approx(to_pay, rel=0.12)
    cut = bi.reserve(frame, tail_factor=1, **QUICK)
    assert "below the case reserves" in " ".join(cut.notes)


@pytest.mark.parametrize("decay", [0.3, 0.6, 0.85])
@pytest.mark.parametrize(("increments", "years"), [(False, 10), (False, 5), (True, 10)])
def test_case_reserves_under_the_title_incurred_are_refused(decay, increments, years):
    frame = book(decay)[0].query(f"origin > {2023 - years}")
    frame = frame.assign(incurred=frame["incurred"] - frame["paid"])
    if increments:
        frame["paid"] = frame.groupby("origin")["paid"].diff().fillna(frame["paid"])
    with pytest.raises(bi.InputError, match="case reserves"):
        bi.read_triangle(frame, allow_outliers=True)
    assert bi.read_triangle(frame.rename(columns={"incurred": "case reserves"}))


def test_outliers_and_units_are_allowed_apart():
    thousands, fallen = changed(2023, premium=-9.99e6), changed(2020, paid=-6e6)
    for frame, cure, other in (
        (thousands, "allow_mixed_units", "allow_outliers"),
        (fallen, "allow_outliers", "allow_mixed_units"),
    ):
        with pytest.raises(bi.InputError, match=cure):
            bi.read_triangle(frame, **{other: True})
        assert bi.read_triangle(frame, **{cure: True})
