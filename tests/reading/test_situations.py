"""Extracts whose rows or dates mean something other than they seem to."""

import gzip

import numpy as np
import pandas as pd
import pyarrow
import pytest

import bayes_ibnr as bi
from bayes_ibnr.support import limits

DAYS = pd.date_range("2024-01-01", periods=40)
CELLS = pd.DataFrame(
    [(day, day + pd.Timedelta(days=lag), 9 - 2 * lag) for day in DAYS for lag in range(4)],
    columns=["reference_date", "report_date", "count"],
).query("report_date <= @DAYS[-1]")


def test_a_total_beside_its_parts_is_counted_once():
    parts = [CELLS.assign(age=name) for name in ("young", "old")]
    total = CELLS.assign(age="All", count=2 * CELLS["count"])
    assert len(bi.read_claims(pd.concat([*parts, total]))) == 2 * CELLS["count"].sum()


def test_a_series_kept_in_its_last_vintages_is_not_one_batch_of_reports():
    vintages = [
        CELLS.query("report_date <= @day")
        .groupby("reference_date", as_index=False)["count"]
        .sum()
        .assign(report_date=day)
        for day in DAYS[-8:]
    ]
    summary = bi.fit(pd.concat(vintages), method="em", period="day")
    assert summary.ibnr().mean == pytest.approx(7 + 2 * 5 + 3 * 3, rel=0.3)


def test_an_occurrence_in_utc_is_not_after_its_local_report():
    moments = pd.date_range("2024-01-01 21:00", periods=50, freq="D", tz="America/New_York")
    frame = pd.DataFrame(
        {
            "occurred": moments.tz_convert("UTC").map(pd.Timestamp.isoformat),
            "reported": (moments + pd.Timedelta(hours=1)).map(pd.Timestamp.isoformat),
        }
    )
    claims = bi.read_claims(frame, max_set_aside=0)
    np.testing.assert_array_equal(claims.occurred, claims.reported)


def test_arrow_dates_are_read():
    kind = pd.ArrowDtype(pyarrow.date32())
    frame = CELLS.astype({"reference_date": kind, "report_date": kind})
    np.testing.assert_array_equal(bi.read_claims(frame).reported, bi.read_claims(CELLS).reported)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_text_in_any_usual_encoding(encoding, tmp_path):
    CELLS.assign(office="Zürich Süd").to_csv(tmp_path / "a.csv", encoding=encoding, index=False)
    assert len(bi.read_claims(tmp_path / "a.csv")) == CELLS["count"].sum()


def test_a_gzip_that_unpacks_past_the_limit_is_refused(tmp_path):
    member = gzip.compress(bytes(2**24))
    (tmp_path / "bomb.csv.gz").write_bytes(member * (limits.MAX_FILE_BYTES // 2**24 + 2))
    with pytest.raises(bi.InputError, match="1 GB"):
        bi.read_claims(tmp_path / "bomb.csv.gz")


def test_a_year_whose_holidays_are_unknown_is_refused(portfolio):
    early = portfolio.claims - pd.DateOffset(years=100)
    with pytest.raises(bi.InputError, match="holidays"):
        bi.fit(early, model=bi.Model(holidays="DE"))
