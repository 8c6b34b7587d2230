import numpy as np
import pandas as pd
import pytest

import bayes_ibnr as bi
from bayes_ibnr.books.estimation import known_snapshot
from bayes_ibnr.books.options import check_options
from bayes_ibnr.reading.formula import formula_text, mentions_in

BOOK = bi.simulate(periods=20, claims_per_period=50)
RNG = np.random.default_rng(0)
CLAIMS = BOOK.claims.assign(
    type=RNG.choice(["damage", "injury"], len(BOOK.claims), p=[0.8, 0.2]),
    insured=RNG.lognormal(10, 1, len(BOOK.claims)),
    code=RNG.choice([10, 20, 30], len(BOOK.claims)),
)


def known(claims, features, **options):
    claims = bi.read_claims(claims)
    options = check_options(
        claims, valuation_date=BOOK.valuation_date, features=features, **options
    )
    _, snapshot, notes = known_snapshot(claims, options)
    return snapshot, notes


def test_each_part_may_have_its_own_formula():
    text = formula_text({"delay": "`claim type` + C(code)", "rate": "C(code) + (1|office)"})
    assert mentions_in(text) == [
        ("claim type", None, ("delay",)),
        ("code", "category", ("delay", "rate")),
        ("office", "group", ("rate",)),
    ]


@pytest.mark.parametrize(
    "formula",
    ["open('ran', 'w')", "{open('ran', 'w')}", "C(open('ran', 'w'))", "(1|open('ran', 'w'))"],
)
def test_no_formula_is_run(formula, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(bi.InputError, match="runs no function"):
        known(CLAIMS, formula)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("type +", "cannot be read"),
        ("1", "has 0 features"),
        ("type * code", "Interactions"),
        ("(code|type)", "must have the form"),
        ("size ~ type", "before ~"),
        ("kind", "no column 'kind'"),
        ("type + (1|type)", "two forms"),
        ("report_date", "report column"),
        ("(1|serial)", "looks like an id"),
        ("serial", "looks like an id"),
        ("same", "fewer than two"),
        ("C(many)", r"Pool them, with \(1\|many\)"),
        ("mistyped", "'ten' on line"),
    ],
)
def test_a_bad_feature_gets_a_clear_error(formula, cause):
    rows = np.arange(len(CLAIMS))
    mistyped = CLAIMS["code"].astype(object).mask(rows == CLAIMS["report_date"].argmin(), "ten")
    claims = CLAIMS.assign(serial=7 * rows, same="a", many=rows % 60, mistyped=mistyped)
    with pytest.raises(bi.InputError, match=cause):
        known(claims, formula)


def test_a_model_without_features_refuses_them():
    with pytest.raises(bi.InputError, match="joint model takes no features"):
        known(CLAIMS, "type", method="em")


def test_spelling_order_and_the_future_change_nothing():
    clean = known(CLAIMS, "type + insured")[0]
    typed = CLAIMS["type"].mask(CLAIMS.index % 3 == 0, " " + CLAIMS["type"].str.upper())
    later = CLAIMS["report_date"] > BOOK.valuation_date
    untidy = CLAIMS.assign(
        type=typed.mask(later, "not known yet"), insured=CLAIMS["insured"].mask(later)
    )
    found = known(untidy[::-1].rename(columns={"type": "Type"}), "type + insured")[0]
    assert found.digest() == clean.digest()
    assert found.features.terms[0].levels == ("damage", "injury")


def test_a_number_with_many_values_has_a_few_even_bands():
    features = known(CLAIMS, "insured")[0].features
    counts, values = (
        features.by_level(0),
        CLAIMS.query("report_date <= @BOOK.valuation_date")["insured"],
    )
    assert len(counts) == 8
    assert np.ptp(counts) <= 1
    assert features.terms[0].means == pytest.approx(
        values.groupby(pd.qcut(values, 8), observed=True).mean().tolist(), rel=0.02
    )


def test_blanks_stay_in_the_total_and_are_named():
    snapshot, notes = known(
        CLAIMS.assign(type=CLAIMS["type"].mask(CLAIMS.index < 40, "n/a")), "type"
    )
    blank = (CLAIMS["report_date"][:40] <= BOOK.valuation_date).sum()
    assert (
        snapshot.counts.sum()
        == len(CLAIMS) - BOOK.true_ibnr()
        == snapshot.features.counts.sum() + blank
    )
    assert any(note.startswith(f"{blank} claims have a blank") for note in notes)
