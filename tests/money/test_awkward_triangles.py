"""Triangles with young segments, lost cells and partial origins, and their updates."""

from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from money.test_triangles import QUICK
from oracles import SQUARE, known, square, to_come

import bayes_ibnr as bi


def test_a_young_segment_has_the_later_ages_of_the_others():
    young = square(1).query("origin >= 2018")
    lines = pd.concat([known(SQUARE).assign(line="old"), known(young).assign(line="young")])
    with ThreadPoolExecutor(1) as pool:
        found = bi.reserve(lines.drop(columns="incurred"), by="line", executor=pool, **QUICK)
    assert found.segments["young"].total.mean == pytest.approx(to_come(young), rel=0.2)


def test_a_lost_diagonal_does_not_move_the_reserve():
    cells = known(SQUARE)[["origin", "development", "paid"]]
    steps = cells.assign(paid=cells.groupby("origin")["paid"].diff().fillna(cells["paid"]))
    kept = steps[steps["origin"] + steps["development"] // 12 != 2019]
    whole, holed = (bi.reserve(frame, triangle="incremental", **QUICK) for frame in (steps, kept))
    assert holed.total.mean == pytest.approx(whole.total.mean, rel=0.08)


def test_an_update_reads_the_column_that_the_old_reserve_read():
    both = SQUARE[["origin", "development", "paid"]].assign(net=SQUARE["paid"] / 2)
    old = bi.reserve(known(both, 2019), amount="net", **QUICK)
    paid = [
        known(both, year).query("origin < 2020").groupby("origin").last() for year in (2019, 2020)
    ]
    assert bi.update(old, known(both)).actual == pytest.approx((paid[1] - paid[0])["net"].sum())


def test_an_update_names_a_segment_that_has_gone():
    lines = pd.concat([SQUARE.assign(line="motor"), square(1).assign(line="fire")])
    with ThreadPoolExecutor(1) as pool:
        old = bi.reserve(known(lines, 2019), by="line", executor=pool, **QUICK)
        found = bi.update(old, known(lines).query("line == 'motor'"), executor=pool)
    assert "'fire' is not in the new data" in found.warnings[0]
    assert found.movement["segments_gone"] == pytest.approx(-old.segments["fire"].total.mean)
    assert abs(found.movement["re_estimation"]) < 0.1 * old.segments["motor"].total.mean
