"""One simulated triangle, written as people keep it, always gives the same record."""

import json
import subprocess
import sys

import chainladder
import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayes_ibnr as bi
from bayes_ibnr.cli.main import main

YEARS = np.arange(2014, 2022)
SIZE = len(YEARS)
KNOWN = np.add.outer(np.arange(SIZE), np.arange(SIZE)) < SIZE
ORIGINS = ["{}", "AY {}", "{}-01-01"]
AGES = [
    lambda lag: 12 * (lag + 1),
    lambda lag: lag,
    lambda lag: lag + 1,
    lambda lag: f"{12 * (lag + 1)} months",
    lambda lag: f"Dev {lag + 1}",
]


def simulated(rng):
    steps = rng.gamma(40, 250, (SIZE, SIZE)) * 0.55 ** np.arange(SIZE)
    paid = np.round(steps.cumsum(1))
    incurred = np.round(paid + (paid[:, -1:] - paid) * rng.uniform(0.7, 1.1, paid.shape))
    return np.where(KNOWN, paid, np.nan), np.where(KNOWN, incurred, np.nan)


PAID, INCURRED = simulated(np.random.default_rng(0))


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def wide_block(rng, title, values, origin, age, *, totals):
    """The rows of one block, by age or by calendar year, with its origins down or across."""
    labels = [origin.format(year) for year in YEARS]
    if age is None:
        values = np.array([np.roll(row, number) for number, row in enumerate(values)])
    header = [f"{year}-12-31" for year in YEARS] if age is None else list(map(age, range(SIZE)))
    body = [[label, *row] for label, row in zip(labels, values.tolist(), strict=True)]
    rows = [["Accident year", *header], *body[:: pick(rng, [1, -1])]]
    if totals:
        rows.append(["Total", *np.nansum(values, 0)])
    elif age is not None and rng.random() < 0.3:
        rows = [list(column) for column in zip(*rows, strict=True)]
        rows[0][0] = "Development"
    return [[title], *rows]


def random_layout(rng, paid, incurred):
    origin, incremental = pick(rng, ORIGINS), rng.random() < 0.4
    age = pick(rng, [*AGES, None])
    word = pick(rng, ["Incremental", "Non-cumulative"] if incremental else ["Cumulative", ""])
    second = pick(rng, [("Incurred", incurred), ("Case reserves", incurred - paid)])
    measures = [(f"{word} paid".strip(), np.diff(paid, prepend=0) if incremental else paid), second]
    measures = measures[:: pick(rng, [1, -1])]
    if rng.random() < 0.35:
        rows = [
            [
                origin.format(YEARS[i]),
                f"{YEARS[i] + j}-12-31" if age is None else age(j),
                *(values[i, j] for _, values in measures),
            ]
            for i, j in rng.permutation(np.argwhere(KNOWN))
        ]
        return [["Origin", "Valuation" if age is None else "Age", *dict(measures)], *rows]
    totals = rng.random() < 0.3
    first, other = (wide_block(rng, *pair, origin, age, totals=totals) for pair in measures)
    if rng.random() < 0.5:
        return [["Motor, simulated"], [], *first, [], *other]
    width = max(map(len, first)) + 1
    return [[*a, *[None] * (width - len(a)), *b] for a, b in zip(first, other, strict=True)]


def write(rows, path, separator=","):
    width = max(map(len, rows))
    frame = pd.DataFrame([[*row, *[None] * (width - len(row))] for row in rows], dtype=object).map(
        lambda cell: int(cell) if isinstance(cell, float) and np.isfinite(cell) else cell
    )
    if path.suffix == ".xlsx":
        frame.to_excel(path, header=False, index=False)
    else:
        frame.to_csv(path, header=False, index=False, sep=separator, float_format="%.0f")
    return path


@pytest.mark.parametrize("seed", range(60))
def test_every_layout_gives_the_same_record(seed, tmp_path):
    rng = np.random.default_rng(seed)
    paid, incurred = simulated(rng)
    path = tmp_path / pick(rng, ["book.csv", "book.xlsx"])
    found = bi.read_triangle(write(random_layout(rng, paid, incurred), path, pick(rng, ",;\t")))
    np.testing.assert_array_equal(found.whole.paid, paid)
    np.testing.assert_array_equal(found.whole.incurred, incurred)
    assert found.whole.labels == list(map(str, YEARS))
    assert found.whole.ages.tolist() == list(range(12, 97, 12))


def test_a_row_of_a_long_table_is_not_taken_for_a_header(tmp_path):
    """The amounts of the first row could pass for two ages."""
    cells = [(0, 7), *map(tuple, np.random.default_rng(0).permutation(np.argwhere(KNOWN)))]
    steps, reserves = np.diff(PAID, prepend=0), INCURRED - PAID
    rows = [
        [f"AY {YEARS[i]}", f"Dev {j + 1}", steps[i, j], reserves[i, j]]
        for i, j in dict.fromkeys(cells)
    ]
    header = ["Origin", "Age", "Incremental paid", "Case reserves"]
    found = bi.read_triangle(write([header, *rows], tmp_path / "book.csv"))
    np.testing.assert_array_equal(found.whole.paid, PAID)


@pytest.mark.parametrize("line", [6, 7, 14, 20])
def test_a_row_without_its_age_is_not_taken_for_a_header_either(tmp_path, line):
    steps, reserves = np.diff(PAID, prepend=0) // 10, (INCURRED - PAID) // 10
    rows = [[YEARS[i], f"Dev {j + 1}", steps[i, j], reserves[i, j]] for i, j in np.argwhere(KNOWN)]
    rows[line][1] = None
    header = ["Origin", "Age", "Incremental paid", "Case reserves"]
    with pytest.raises(bi.InputError, match=f"line {line + 2}"):
        bi.read_triangle(write([header, *rows], tmp_path / "book.csv"))


@pytest.mark.parametrize("age", AGES)
def test_a_pivot_table_may_name_each_origin_once(tmp_path, age):
    rows = [[None if j else YEARS[i], age(j), PAID[i, j] // 100] for i, j in np.argwhere(KNOWN)]
    found = bi.read_triangle(write([["Origin", "Age", "Paid"], *rows], tmp_path / "book.csv"))
    np.testing.assert_array_equal(found.whole.paid, PAID // 100)


def long_form(**columns):
    origin, lag = np.nonzero(KNOWN)
    cells = {name: values[KNOWN] for name, values in columns.items()}
    return pd.DataFrame({"origin": YEARS[origin], "development": 12 * (lag + 1)} | cells)


def test_check_gives_the_chain_ladder_of_another_library_and_imports_no_jax(tmp_path):
    theirs = chainladder.load_sample("genins")
    theirs.to_frame(origin_as_datetime=False).to_csv(tmp_path / "paid.csv")
    script = (
        "import sys; from bayes_ibnr.cli.main import main; "
        "main(['check', 'paid.csv', '--json']); assert 'jax' not in sys.modules"
    )
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert run.returncode == 0, run.stderr
    found = json.loads(run.stdout)
    assert found["latest_paid"] == 34_358_090
    assert found["chain_ladder"] == pytest.approx(chainladder.Chainladder().fit(theirs).ibnr_.sum())


@pytest.mark.parametrize("title", ["paid, non-cumulative", "paid by document"])
def test_a_word_that_holds_the_letters_of_cumulative_is_not_that_word(title):
    found = bi.read_triangle(long_form(**{title: np.diff(PAID, prepend=0)}))
    np.testing.assert_array_equal(found.whole.paid, PAID)


def test_a_title_that_the_numbers_contradict_is_asked_about():
    with pytest.raises(bi.InputError, match="--triangle"):
        bi.read_triangle(long_form(**{"cumulative paid": np.diff(PAID, prepend=0)}))


def test_an_incurred_triangle_is_not_taken_as_paid_nor_case_reserves_as_payments():
    assert bi.read_triangle(long_form(incurred=INCURRED)).whole.measure == "incurred"
    with pytest.raises(bi.InputError, match="case reserve"):
        bi.read_triangle(long_form(**{"case reserves": INCURRED - PAID}))


def test_a_lost_diagonal_is_unknown_and_not_zero():
    frame = long_form(**{"incremental paid": np.diff(PAID, prepend=0)})
    lost = frame["origin"] + frame["development"] // 12 == 2020
    found = bi.read_triangle(frame[~lost]).whole
    assert found.lost.sum() == lost.sum()
    filled = found.completed()
    assert filled.latest(filled.paid).sum() == pytest.approx(np.nanmax(PAID, 1).sum(), rel=0.03)


def test_an_empty_increment_is_a_zero():
    steps = scaled(np.diff(PAID, prepend=0), (2, 1), np.nan)
    read = bi.read_triangle(long_form(increments=steps))
    whole = read.whole.completed()
    assert whole.latest(whole.paid).sum() == np.nansum(steps)
    assert "Cells that are empty or have no row were read as holding no payment." in read.warnings


@pytest.mark.parametrize("header", [None, "Initial", "Paid in year"])
def test_a_first_age_without_its_header_is_refused(tmp_path, header):
    rows = wide_block(np.random.default_rng(0), "Paid", PAID, "{}", AGES[0], totals=True)
    rows[1][1] = header
    with pytest.raises(bi.InputError, match="stands with the ages"):
        bi.read_triangle(write(rows, tmp_path / "paid.csv"))


@pytest.mark.parametrize(("line", "transposed"), [(1, False), (-1, False), (1, True)])
def test_a_first_or_last_row_without_its_label_is_refused(tmp_path, line, transposed):
    rows = [["Accident year", *map(AGES[0], range(SIZE))], *np.c_[YEARS, PAID].tolist()]
    rows = list(map(list, zip(*rows, strict=True))) if transposed else rows
    rows[line][0] = "This one"
    with pytest.raises(bi.InputError, match="'This one' is no label"):
        bi.read_triangle(write(rows, tmp_path / "book.csv"))


@pytest.mark.parametrize("title", ["", "Paid", "Incurred"])
@pytest.mark.parametrize(
    "name", ["Paid to date", "Incurred", "Case reserves", "IBNR", "Claim count", "Amount"]
)
def test_a_column_beside_a_wide_triangle_is_no_triangle(tmp_path, title, name):
    header = ["Accident year", "Premium", *map(AGES[0], range(SIZE)), name]
    premium, beside = 30_000 + np.arange(SIZE), np.nanmax(PAID, 1) // 2
    path = write([[title], header, *np.c_[YEARS, premium, PAID, beside]], tmp_path / "book.csv")
    found = bi.read_triangle(path)
    np.testing.assert_array_equal(found.whole.paid, PAID)
    np.testing.assert_array_equal(found.whole.premium, premium)
    assert found.whole.measure == (title.lower() or "paid")
    assert found.whole.incurred is None and found.whole.counts is None
    assert f"not used: [{name!r}]" in " ".join(found.warnings)
    if name != title:
        for read, option in ((bi.read_triangle, "amount"), (bi.read_claims, "count")):
            with pytest.raises(bi.InputError, match="shows no development"):
                read(path, **{option: name})


@pytest.mark.parametrize(
    ("title", "name"),
    [("incurred", "latest paid"), ("paid", "latest incurred"), ("paid", "case reserves")],
)
def test_a_latest_total_on_every_row_of_its_origin_is_no_triangle(title, name):
    latest = np.nanmax(PAID, 1, keepdims=True) + 0 * PAID
    found = bi.read_triangle(long_form(**{title: PAID, name: latest}))
    np.testing.assert_array_equal(found.whole.paid, PAID)
    assert found.whole.measure == title and found.whole.incurred is None
    assert f"not used: [{name!r}]" in " ".join(found.warnings)


def test_a_book_that_pays_all_at_once_is_still_read():
    at_once = PAID[:, :1] + 0 * PAID
    found = bi.read_triangle(long_form(paid=at_once, incurred=at_once)).whole
    np.testing.assert_array_equal([found.paid, found.incurred], [at_once, at_once])


def scaled(values, where, factor):
    values = values.copy()
    values[where] *= factor
    return values


PREMIUM = np.full((SIZE, SIZE), 30_000.0)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"paid": PAID, "incurred": 0 * INCURRED}, "incurred"),
        ({"paid": PAID, "incurred": INCURRED / 1000}, "incurred"),
        ({"paid": PAID, "premium": scaled(PREMIUM, 6, 1e-3)}, "premium of the origin 2020"),
        ({"paid": scaled(PAID, 3, 1000)}, "origin 2017"),
        ({"paid": scaled(PAID, (4, 3), 0.1)}, "origin 2018 at 48 months"),
    ],
)
def test_amounts_that_cannot_be_right_are_refused(columns, message):
    with pytest.raises(bi.InputError, match=message):
        bi.read_triangle(long_form(**columns))


def test_a_mistyped_cell_is_unknown():
    found = bi.read_triangle(long_form(paid=scaled(PAID, (3, 1), 10), incurred=INCURRED))
    np.testing.assert_array_equal(found.whole.paid, scaled(PAID, (3, 1), np.nan))
    assert "origin 2017 at 24 months" in " ".join(found.warnings)


def test_segments_of_two_dates_are_refused():
    frame = long_form(paid=PAID)
    stale = frame[frame["origin"] + frame["development"] // 12 < 2022]
    with pytest.raises(bi.InputError, match="'b' ends on 2020-12-31"):
        bi.read_triangle(pd.concat([frame.assign(line="a"), stale.assign(line="b")]), by="line")


@pytest.mark.parametrize(
    ("name", "column"), [("berqsherm", "Paid"), ("xyz", "Paid"), ("quarterly", "paid")]
)
def test_the_samples_of_chainladder_are_read(name, column):
    theirs = chainladder.load_sample(name)
    ours = bi.read_triangle(theirs).whole
    assert ours.latest(ours.paid).sum() == pytest.approx(
        np.nansum(theirs[column].latest_diagonal.values)
    )


def test_a_chainladder_triangle_is_read_for_what_it_is():
    frame = long_form(loss=PAID, premium=PREMIUM, incurred=INCURRED)
    frame["development"] = (frame["origin"] + frame["development"] // 12 - 1).astype(str) + "-12-31"
    frame["origin"] = frame["origin"].astype(str)
    theirs = chainladder.Triangle(
        frame, "origin", "development", ["premium", "loss", "incurred"], cumulative=True
    )
    np.testing.assert_array_equal(bi.read_triangle(theirs[["premium", "loss"]]).whole.paid, PAID)
    assert bi.read_triangle(theirs["incurred"]).whole.measure == "incurred"
    with pytest.raises(bi.InputError, match="link ratios"):
        bi.read_triangle(theirs["loss"].link_ratio)


def test_a_hidden_sheet_is_named_and_not_read(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        long_form(paid=2 * PAID).to_excel(book, sheet_name="Old", index=False)
        long_form(paid=PAID).to_excel(book, sheet_name="New", index=False)
    book = openpyxl.load_workbook(path)
    book["Old"].sheet_state, book["New"].row_dimensions[4].hidden = "hidden", True
    book.save(path)
    found = bi.read_triangle(path)
    np.testing.assert_array_equal(found.whole.paid, PAID)
    assert sum("hidden" in text for text in found.warnings) == 2


def test_percent_cells_and_terms_in_days(tmp_path):
    book = openpyxl.Workbook()
    for row in [("Term (days)", "Rate (%)"), (365, 0.03), (730, 0.04)]:
        book.active.append(row)
    for cell in book.active["B"][1:]:
        cell.number_format = "0.00%"
    book.save(tmp_path / "curve.xlsx")
    assert bi.read_curve(tmp_path / "curve.xlsx").rates.iloc[0].to_dict() == {1: 0.03, 2: 0.04}


@pytest.mark.parametrize(
    "option", ["--change-points 2020-01-01", "--period week", "--claim-type kind", "--id origin"]
)
def test_an_option_that_a_triangle_has_no_use_for_is_refused(option, tmp_path, capsys):
    long_form(paid=PAID).to_csv(tmp_path / "paid.csv", index=False)
    assert main(["reserve", str(tmp_path / "paid.csv"), *option.split()]) == 2
    assert option.split()[0] in capsys.readouterr().err


def test_all_the_shared_books_are_read(real_data):
    books = pd.read_csv(real_data / "triangles.csv.gz")
    for _, book in books.groupby(books.columns[0]):
        ours = bi.read_triangle(book.dropna(axis=1, how="all")).whole
        assert np.nansum(ours.paid) == pytest.approx(book[ours.measure].sum())


def test_premiums_that_happen_to_add_up_make_no_line_a_total():
    lines = {"motor": (900, 30), "property": (500, 40), "liability": (400, 25)}
    rows = [
        (line, origin, 12 * age, paid * age + origin % 7, premium)
        for line, (premium, paid) in lines.items()
        for origin in range(2018, 2024)
        for age in range(1, 2025 - origin)
    ]
    table = pd.DataFrame(rows, columns=["line", "origin", "development", "paid", "premium"])
    read = bi.read_triangle(table, by="line")
    assert {name: part.premium[0] for name, part in read.segments.items()} == {
        name: premium for name, (premium, _) in lines.items()
    }
    assert read.rows.set_aside.empty
