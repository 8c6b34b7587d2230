"""A table is read rightly or refused, and following a refusal's advice reads it."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_ibnr as bi
from bayes_ibnr.cli.main import main
from bayes_ibnr.reading.formula import mentions_in
from bayes_ibnr.reading.money.ledger import ledger_at

EPOCH = pd.Timestamp("1970-01-01")
SPELLINGS = {
    "ISO": lambda dates: dates.dt.strftime("%Y-%m-%d"),
    "day first": lambda dates: dates.dt.strftime("%d.%m.%Y"),
    "SAS": lambda dates: dates.dt.strftime("%d%b%Y:09:30:00").str.upper(),
    "milliseconds": lambda dates: (dates - EPOCH).dt.days * 86_400_000,
    "seconds": lambda dates: (dates - EPOCH).dt.days * 86_400,
}
TITLES = [("Loss date", "Report date"), ("date", "published"), ("Start", "Notified"), ("A", "B")]
EXTRAS = {
    "symptoms": lambda rng, size: rng.choice(["TRUE", "FALSE"], size),
    "age": lambda rng, size: rng.integers(18, 90, size),
    "Branch": lambda rng, size: rng.choice(list("abcdefghijklmnopqrstuvwxyz"), size),
    "Cost": lambda rng, size: rng.lognormal(7, 1, size).round(2),
    "Term in months": lambda rng, size: rng.choice([6, 12], size),
}


def book(seed=0, size=400):
    rng = np.random.default_rng(seed)
    occurred = pd.Timestamp("2021-01-01") + pd.to_timedelta(rng.integers(0, 900, size), "D")
    reported = occurred + pd.to_timedelta(rng.geometric(1 / 30, size), "D")
    return pd.DataFrame({"occurred": occurred, "reported": reported})


def following_advice(frame, right):
    """Read a table, and answer each question with the `right` value of an option that it names."""
    options = {}
    while True:
        try:
            return bi.read_claims(frame, **options)
        except bi.InputError as error:
            named = [flag.replace("-", "_") for flag in re.findall(r"--([a-z-]+)", str(error))]
            if not (new := [name for name in named if name in right and name not in options]):
                raise
            options[new[0]] = right[new[0]]


@settings(max_examples=30, deadline=None)
@given(
    seed=st.integers(0, 10**6),
    spelling=st.sampled_from([*SPELLINGS, "in parts"]),
    titles=st.sampled_from(TITLES),
    extras=st.sets(st.sampled_from(list(EXTRAS))),
    id_title=st.sampled_from([None, "Claim number", "Dossier"]),
    repeats=st.booleans(),
)
def test_a_book_in_any_layout_is_read_rightly(seed, spelling, titles, extras, id_title, repeats):
    claims, rng = book(seed), np.random.default_rng(seed)
    rows = claims.loc[claims.index.repeat(rng.integers(1, 4, 400) if id_title and repeats else 1)]
    columns = {name: EXTRAS[name](rng, len(rows)) for name in sorted(extras)}
    columns |= {id_title: [f"K{number}" for number in rows.index]} if id_title else {}
    right = {"id": id_title, "date_unit": "seconds"}
    for title, role, dates in zip(titles, ("occurrence", "report"), claims, strict=True):
        if spelling == "in parts":
            parts = {
                f"{title} {unit}": getattr(rows[dates].dt, unit)
                for unit in ("year", "month", "day")
            }
            columns, right[role] = columns | parts, " + ".join(parts)
        else:
            columns[title], right[role] = SPELLINGS[spelling](rows[dates]), title
    frame = pd.DataFrame(columns).iloc[rng.permutation(len(rows)), rng.permutation(len(columns))]
    read = following_advice(frame.reset_index(drop=True), right)
    found = sorted(zip(read.occurred, read.reported, strict=True))
    assert found == sorted(map(tuple, claims.to_numpy("M8[D]").astype(int)))
    assert (read.counts == 1).all()


def test_unused_columns_are_named(tmp_path, capsys):
    book().assign(colour="red", weight=1.5).to_csv(tmp_path / "claims.csv", index=False)
    assert main(["check", str(tmp_path / "claims.csv")]) == 0
    assert "not used: 'colour', 'weight'" in " ".join(capsys.readouterr().out.split())


def test_a_flag_that_marks_the_delays_of_zero_is_asked_about():
    claims = book().assign(known=np.arange(400) % 3 > 0)
    claims["occurred"] = claims["occurred"].where(claims["known"], claims["reported"])
    with pytest.raises(bi.InputError, match=r"'known'.*--occurrence"):
        bi.read_claims(claims)
    assert bi.read_claims(claims, occurrence="occurred").counts.sum() == 400


def test_expenses_beside_losses_are_added_or_left_out_as_the_user_says():
    money = {"Closed": "2024-12-31", "Paid Loss": 100.5, "Paid Expense": 40.5}
    claims = bi.read_claims(book().assign(**money))
    with pytest.raises(bi.InputError, match=r'--amount "Paid Loss \+ Paid Expense"'):
        ledger_at(claims, 30_000)
    for amount, right in (("Paid Loss + Paid Expense", 141), ("Paid Loss", 100.5)):
        assert (ledger_at(claims, 30_000, amount=amount).claims["amount"] == right).all()


def test_an_opening_row_of_nothing_before_each_claims_one_payment():
    rows = {"claim_id": np.arange(40) // 2, "date": ["2023-01-15", "2023-02-15"] * 20}
    payments = bi.read_payments(pd.DataFrame(rows | {"amount": [0, 250.0] * 20}))
    assert payments.frame["amount"].sum() == 5000


def test_zeros_for_report_dates_to_come_do_not_move_the_valuation():
    onset, delay = np.divmod(np.arange(300), 10)
    counts = np.where(onset + delay < 30, np.random.default_rng(0).poisson(5, 300) + 1, 0)
    days = (EPOCH + pd.to_timedelta(19_000 + days, "D") for days in (onset, onset + delay))
    claims = bi.read_claims(
        pd.DataFrame(dict(zip(("onset", "report"), days, strict=True)) | {"n": counts})
    )
    assert claims.reported.max() == 19_029


STEPS = np.where(
    np.add.outer(range(6), range(6)) < 6,
    np.outer(range(101, 107), 0.6 ** np.arange(6)) * 90,
    np.nan,
).round()
TOTALS = STEPS.cumsum(1)


def written(tmp_path, frame, **options):
    frame.to_csv(tmp_path / "file.csv", **options)
    return tmp_path / "file.csv"


def test_a_triangle_without_labels_is_read_once_the_user_says_so(tmp_path):
    path = written(tmp_path, pd.DataFrame(TOTALS), header=False, index=False)
    with pytest.raises(bi.InputError, match=r"--no-header.*--no-origins"):
        bi.read_claims(path)
    np.testing.assert_array_equal(
        bi.read_triangle(path, no_header=True, no_origins=True).whole.paid, TOTALS
    )


def test_ages_in_words_are_read(tmp_path):
    ages = ["At end of accident year", "One year later"]
    ages += [f"{number} years later" for number in ("Two", "Three", "Four", "Five")]
    path = written(tmp_path, pd.DataFrame(TOTALS.T, ages, range(2018, 2024)), index_label="Paid")
    np.testing.assert_array_equal(bi.read_triangle(path).whole.paid, TOTALS)


def test_no_origin_and_no_payment_is_invented(tmp_path):
    frame = pd.DataFrame(STEPS, range(2018, 2024), range(18, 90, 12)).astype(object)
    frame.iloc[1, 1] = "-"
    whole = bi.read_triangle(written(tmp_path, frame, index_label="Paid, not cumulated")).whole
    assert whole.labels[-1] == "2023"
    assert whole.latest(whole.completed().paid).sum() == np.nansum(STEPS) - STEPS[1, 1]


def test_a_last_diagonal_that_repeats_the_one_before_is_kept():
    cells = [(2020, 12, 50), (2020, 24, 30), (2020, 36, 10), (2020, 48, 10), (2021, 12, 55)]
    cells += [(2021, 24, 31), (2021, 36, 31), (2022, 12, 52), (2022, 24, 52)]
    frame = pd.DataFrame(cells, columns=["origin", "development", "incremental paid"])
    whole = bi.read_triangle(frame, triangle="incremental").whole
    assert whole.latest(whole.paid).sum() == frame["incremental paid"].sum()


@pytest.mark.parametrize(("title", "unit"), [("half-year", None), ("period", "half-year")])
def test_half_years_that_are_written_like_months(title, unit):
    halves = [f"{2021 + place // 2}-0{1 + place % 2}" for place in range(6)]
    origin, age = np.nonzero(np.isfinite(TOTALS))
    dates = {
        f"Loss {title}": np.take(halves, origin),
        f"Valuation {title}": np.take(halves, origin + age),
    }
    whole = bi.read_triangle(
        pd.DataFrame(dates | {"paid": TOTALS[origin, age]}), date_unit=unit
    ).whole
    assert whole.ages.tolist() == [6, 12, 18, 24, 30, 36]


def test_check_takes_what_reserve_takes(tmp_path):
    falling = TOTALS.copy()
    falling[0, 4:] -= 2000
    assert (
        main(
            ["check", str(written(tmp_path, pd.DataFrame(falling, range(2018, 2024), range(1, 7))))]
        )
        == 0
    )


@pytest.mark.parametrize(
    "formula", ["type, office", "type office", "(" + "+".join("abcdefghijklmnop") + ")**9"]
)
def test_a_formula_is_read_whole_or_refused(formula):
    with pytest.raises(bi.InputError, match="cannot be read"):
        mentions_in(formula)
