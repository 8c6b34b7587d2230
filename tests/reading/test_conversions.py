"""Files whose numbers the reader must convert, each beside the same sums done by hand."""

import numpy as np
import pandas as pd
import pytest

import bayes_ibnr as bi
from bayes_ibnr.data.calendar import iso, to_dates

SIZE = 8
YEARS = 2014 + np.arange(SIZE)
KNOWN = np.add.outer(np.arange(SIZE), np.arange(SIZE)) < SIZE
STEPS = np.random.default_rng(0).gamma(40, 250, (SIZE, SIZE)) * 0.55 ** np.arange(SIZE)
PAID = np.where(KNOWN, STEPS.cumsum(1).round(), np.nan)
INCURRED = PAID + 9000 // (1 + np.arange(SIZE))
PREMIUM = np.outer(30_000 + 1000 * np.arange(SIZE), np.ones(SIZE))


def long_form(columns, origin="origin"):
    row, lag = np.nonzero(KNOWN)
    cells = {name: values[KNOWN] for name, values in columns.items()}
    return pd.DataFrame({origin: YEARS[row], "development": 12 * (lag + 1)} | cells)


@pytest.mark.parametrize("unit", [1, 100])
def test_loss_ratios_are_multiplied_by_the_premium(unit):
    ratios = {"paid loss ratio": unit * PAID / PREMIUM}
    found = bi.read_triangle(long_form(ratios | {"premium": PREMIUM}))
    np.testing.assert_allclose(found.whole.paid, PAID)
    with pytest.raises(bi.InputError, match="premium"):
        bi.read_triangle(long_form(ratios))


@pytest.mark.parametrize(("name", "with_bulk"), [("incurred", True), ("case incurred", False)])
def test_bulk_reserves_are_taken_off_only_an_incurred_that_holds_them(name, with_bulk):
    bulk = KNOWN * 4000 // (1 + np.arange(SIZE)) ** 2
    columns = {"paid": PAID, name: INCURRED + with_bulk * bulk, "bulk reserves": bulk}
    np.testing.assert_array_equal(bi.read_triangle(long_form(columns)).whole.incurred, INCURRED)


@pytest.mark.parametrize("role", ["count", "premium"])
def test_a_column_that_is_given_one_role_is_not_also_taken_for_the_incurred(role):
    table = long_form({"paid": PAID, "reported": INCURRED})
    assert bi.read_triangle(table).source["columns"]["incurred"] == "reported"
    found = bi.read_triangle(table, **{role: "reported"})
    assert found.source["columns"][role] == "reported"
    assert found.whole.incurred is None


def test_a_pivots_cells_are_not_named_after_its_origins():
    table = long_form({"paid": PAID}).pivot(index="origin", columns="development", values="paid")
    assert bi.read_triangle(table.reset_index()).source["columns"]["paid"] == "12 to 96"


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("Basis", "Gross", "NET"),
        ("kind", "actual", "expected"),
        ("Currency", "EUR", "JPY"),
        ("Data version", "draft", "final"),
    ],
)
def test_segments_that_are_no_parts_of_one_whole_are_not_added(name, first, second):
    table = long_form({"paid": PAID}).assign(**{name: first})
    np.testing.assert_array_equal(bi.read_triangle(table).whole.paid, PAID)
    both = pd.concat([table, table.assign(**{name: second, "paid": table["paid"] // 2})])
    with pytest.raises(bi.InputError, match=f"{name}.*cannot be added"):
        bi.read_triangle(both)


def test_cells_with_the_signs_of_two_currencies_are_not_added():
    def signed(*signs):
        table = long_form({"paid": PAID})
        return table.assign(paid=np.resize(signs, len(table)) + table["paid"].astype(str))

    np.testing.assert_array_equal(bi.read_triangle(signed("$", "")).whole.paid, PAID)
    with pytest.raises(bi.InputError, match=r"both \$ and EUR"):
        bi.read_triangle(signed("$", "EUR "))


def test_a_table_that_stands_twice_is_refused_for_that():
    with pytest.raises(bi.InputError, match="is given twice"):
        bi.read_triangle(pd.concat([long_form({"paid": PAID})] * 2))


@pytest.mark.parametrize("wide", [False, True])
def test_zeros_at_no_months_are_the_start_of_each_origin(wide):
    table = long_form({"paid": PAID})
    table = pd.concat([table, pd.DataFrame({"origin": YEARS, "development": 0, "paid": 0})])
    if wide:
        table = table.pivot(index="origin", columns="development", values="paid").reset_index()
    found = bi.read_triangle(table).whole
    np.testing.assert_array_equal(found.paid, PAID)
    assert iso(found.valuation) == "2021-12-31"


def test_months_that_count_from_0_may_begin_with_a_year_of_no_payments():
    late = np.where(np.arange(SIZE) == 0, 0, PAID)
    table = long_form({"paid": late}).eval("development = development - 12")
    found = bi.read_triangle(table).whole
    np.testing.assert_array_equal(found.paid, late)
    assert iso(found.valuation) == "2021-12-31"


def test_counts_add_up_over_currencies_but_not_over_the_actual_and_the_expected():
    table = long_form({"claim count": PAID})
    by_currency = pd.concat(table.assign(currency=name) for name in ("EUR", "USD"))
    assert len(bi.read_claims(by_currency)) == 2 * np.nanmax(PAID, 1).sum()
    with pytest.raises(bi.InputError, match="cannot be added"):
        bi.read_claims(pd.concat(table.assign(kind=name) for name in ("Actual", "Expected")))


def test_the_ceded_and_the_net_add_up_to_the_gross():
    parts = {"Gross": PAID, "Ceded": PAID // 5, "Net": PAID - PAID // 5}
    table = pd.concat(long_form({"paid": paid}).assign(basis=name) for name, paid in parts.items())
    np.testing.assert_array_equal(bi.read_triangle(table).whole.paid, PAID)


def test_an_age_that_is_a_word_is_named_with_its_line():
    table = long_form({"paid": PAID}).astype({"development": object})
    table.loc[7, "development"] = "Ult"
    with pytest.raises(bi.InputError, match="'Ult' on line 8"):
        bi.read_triangle(table)


def test_a_premium_that_is_earned_by_increments_is_added_up():
    earned = PREMIUM * np.append([0.75, 0.25], np.zeros(SIZE - 2))
    found = bi.read_triangle(long_form({"paid": PAID, "incremental premium": earned}))
    np.testing.assert_array_equal(found.whole.premium, np.where(KNOWN, earned, 0).sum(1))


def test_an_origin_with_no_row_is_reserved_if_the_others_had_none_at_its_age():
    table = long_form({"paid": PAID}).query("development > 12")
    found = bi.read_triangle(table).whole
    assert found.labels == list(map(str, YEARS))
    np.testing.assert_array_equal(found.paid, np.where(np.arange(SIZE), PAID, 0))


def test_an_origin_with_no_row_is_not_invented_if_the_others_had_paid_by_then():
    found = bi.read_triangle(long_form({"paid": PAID}).query("origin < 2021"))
    np.testing.assert_array_equal(found.whole.paid, PAID[:-1])
    assert "no rows for 2021" in " ".join(found.warnings)


def test_only_the_claims_that_have_occurred_count_in_an_underwriting_year():
    table = long_form({"paid": PAID}, origin="underwriting year")
    assert "--policy-months" in " ".join(bi.read_triangle(table).warnings)
    inception, since = np.random.default_rng(0).random((2, 100_000))
    for months in (6, 12, 24):
        times = inception + since * months / 12
        simulated = (times < SIZE - np.arange(SIZE)[:, None]).mean(1)
        found = bi.read_triangle(table, policy_months=months).whole.occurred
        np.testing.assert_allclose(found, simulated, atol=0.01)


@pytest.mark.parametrize(("end", "whole_months"), [("2021-12-31", 24), ("2021-12-15", 23)])
def test_claim_lines_are_added_up_into_a_triangle_of_whole_months(end, whole_months):
    rng = np.random.default_rng(0)
    served = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 731, 20_000), "D")
    paid = served + pd.to_timedelta(rng.geometric(1 / 30, len(served)) - 1, "D")
    lines = pd.DataFrame({"service date": served, "paid date": paid})
    lines = lines.assign(amount=rng.gamma(2, 80, len(lines)).round(2))[paid <= end]
    origin, month = (
        12 * (lines[name].dt.year - 2020) + lines[name].dt.month for name in lines.columns[:2]
    )
    expected = lines["amount"].where(month <= whole_months).groupby(origin).sum()[:whole_months]
    found = bi.read_triangle(lines)
    np.testing.assert_allclose(found.whole.latest(found.whole.paid), expected)
    first = lines["amount"].where(month == origin).groupby(origin).sum()[:whole_months]
    np.testing.assert_allclose(found.whole.paid[:, 0], first)
    assert len(found.rows.set_aside) == (month > whole_months).sum()
    with pytest.raises(bi.InputError, match="EUR and USD"):
        bi.read_triangle(lines.assign(currency=np.resize(["EUR", "USD"], len(lines))))


def test_a_last_column_of_all_longer_delays_is_spread_as_its_geometric_tail():
    size, columns = 24, 5
    origin, lag = np.indices((size, size))
    counts = np.where(origin + lag < size, 4096 // 2**lag, np.nan)
    months = pd.period_range("2020-01", periods=size, freq="M").astype(str)
    table = pd.DataFrame(counts[:, :columns], months).rename_axis("origin")
    table[f"{columns}+"] = pd.DataFrame(counts[:, columns:], months).sum(axis=1, min_count=1)
    claims = bi.read_claims(table.reset_index(), triangle="incremental")
    occurred, reported = (
        to_dates(days).to_period("M").asi8 for days in (claims.occurred, claims.reported)
    )
    by_lag = np.bincount(reported - occurred, claims.counts, size)
    assert by_lag.sum() == np.nansum(counts)
    np.testing.assert_allclose(by_lag, np.nansum(counts, 0), rtol=0.02, atol=8)


@pytest.mark.parametrize("unit", ["days", "months"])
def test_a_delay_gives_the_month_of_report_where_claims_are_dated_by_month(unit):
    rng = np.random.default_rng(0)
    occurred = pd.PeriodIndex.from_ordinals(rng.integers(600, 624, 2000), freq="M")
    lags = rng.geometric(0.4, len(occurred)) - 1
    known = (occurred + lags).asi8 < 624
    delays = lags if unit == "months" else np.round(30.44 * lags).astype(int)
    table = pd.DataFrame({"accident month": occurred.astype(str), f"report lag in {unit}": delays})
    claims = bi.read_claims(table[known])
    assert sorted(to_dates(claims.reported).to_period("M")) == sorted((occurred + lags)[known])


def test_a_curves_terms_are_found_without_a_name_for_them():
    table = pd.DataFrame({"x": [1, 2, 5, 10], "spot rate": ["3.1%", "3%", "2.8%", "2.9%"]})
    rates = bi.read_curve(table).rates.iloc[0].to_dict()
    assert rates == pytest.approx({1: 0.031, 2: 0.03, 5: 0.028, 10: 0.029})
