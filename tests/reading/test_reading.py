import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayes_ibnr as bi
from bayes_ibnr.api.description import describe
from bayes_ibnr.reading.cells.numbers import parse_numbers

OCCURRED = pd.to_datetime(["2020-01-13", "2020-02-29", "2020-03-04", "2020-12-31"])
REPORTED = pd.to_datetime(["2020-01-20", "2020-03-01", "2020-03-04", "2021-01-02"])
CLEAN = pd.DataFrame(
    {"Loss date": OCCURRED, "Reported": REPORTED, "Place": ["Köln", "a;b", "c,d", "e"]}
)


def assert_clean(claims):
    frame = claims.to_frame()
    assert list(frame["occurrence_date"]) == list(OCCURRED)
    assert list(frame["report_date"]) == list(REPORTED)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "claims.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return bi.read_claims(tmp_path / "claims.csv", **options)

    return read


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("separator", [",", ";", "\t", "|"])
def test_encodings_and_separators(read, encoding, separator):
    content = CLEAN.to_csv(index=False, sep=separator, lineterminator="\r\n").encode(encoding)
    assert_clean(read(gzip.compress(content)))
    assert read(content).table.frame["Place"].tolist() == CLEAN["Place"].tolist()


@pytest.mark.parametrize(
    "spelling",
    [
        *(
            "%d/%m/%Y",
            "%m/%d/%y",
            "%d.%m.%Y",
            "%Y%m%d",
            "%Y/%m/%d",
            "%d-%b-%y",
            "%B %d, %Y",
            "%A, %d %B %Y",
        ),
        *("%Y-%m-%dT23:30:00-08:00", "%Y-%m-%d 00:10:00.123Z", "%m/%d/%Y 3:05 PM", "%G-W%V-%u"),
    ],
)
def test_date_spellings(read, spelling):
    assert_clean(read(CLEAN.to_csv(index=False, date_format=spelling)))


def test_frames_parquet_serial_numbers_and_workbooks(tmp_path, read):
    assert_clean(
        bi.read_claims(
            CLEAN.assign(Reported=(REPORTED + pd.Timedelta(hours=23)).tz_localize("America/Denver"))
        )
    )
    assert_clean(read(CLEAN.to_parquet()))
    serial = {
        name: (CLEAN[name] - pd.Timestamp("1899-12-30")).dt.days + 0.7 for name in CLEAN.columns[:2]
    }
    assert_clean(read(CLEAN.assign(**serial).to_csv()))
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        CLEAN.to_excel(book, sheet_name="Claims", startrow=3, index=False)
        CLEAN[:2].to_excel(book, sheet_name="Old")
    content = (tmp_path / "book.xlsx").read_bytes()
    assert_clean(read(content, sheet="claims"))
    assert list(read(content, sheet="Claims").to_frame().index) == [5, 6, 7, 8]
    with pytest.raises(bi.InputError, match=r"'Claims', 'Old' with --sheet"):
        read(content)


def test_every_row_is_accounted_for_with_its_line(read):
    lines = [
        "Motor claims, as at 2021",
        "",
        "ACCIDENT_DT,DateReceived,Note",
        '2020-01-13,2020-01-20,"two\nlines"',
        "",
        "-,2020-01-20,",
        "2020-02-30,2020-03-01,",
        "0206-01-01,2020-03-01,",
        "2020-01-01,9999-12-31,",
        "2020-05-02,2020-05-01,",
        "2020,2020-05-01,",
        "2020-05-01,2020-05-02,x,y",
        "2020-06-01,2020-06-09",
        "Total,,9",
    ]
    claims = read("\n".join(lines), max_set_aside=1)
    assert list(claims.to_frame().index) == [4, 14]
    assert dict(claims.rows.set_aside.to_numpy()) == {
        6: "blank row",
        7: "no occurrence date",
        8: "unreadable occurrence date",
        9: "occurrence year outside 1900 to 2199",
        10: "report year outside 1900 to 2199",
        11: "reported before it occurred",
        12: "occurrence date less exact than the rest",
        13: "more cells than the header",
        15: "total row",
    }


def test_the_share_set_aside_is_limited(read):
    text = "occurrence,report\n" + "2020-01-02,2020-01-05\n" * 9 + "x,2020-01-05\n"
    assert read(text).rows.to_dict() == {
        "read": 10,
        "used": 9,
        "set_aside": {"unreadable occurrence date": 1},
    }
    with pytest.raises(bi.InputError, match="first on line 11"):
        read(text, max_set_aside=0)
    with pytest.raises(bi.InputError, match="--max-set-aside"):
        read(text + "x,2020-01-05\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("occurrence,report\n", "no rows"),
        ("a,b\n1,2", "no occurrence column.*--occurrence"),
        (
            "loss date,accident date,report\n2020-01-01,2020-01-01,2020-01-02",
            "could each be the occurrence",
        ),
        ("report,report,loss\n2020-01-01,2020-01-01,2020-01-01", "could each be the report"),
        ("loss,report\n01/02/2020,03/04/2020", "--date-order"),
        ("loss,report\n13/02/2020,02/14/2020", "disagree"),
        ("loss,report,count\n2020-01-01,2020-01-02,-1", "cannot be negative"),
        ("loss,report,count\n2020-01-01,2020-01-02,0", "no claims"),
        ("loss;report;count\n2020-01-01;2020-01-02;1.200", "--decimal"),
        (
            'loss,report,n\n2020-01-01,2020-01-02,"1\n2020-01-01,2020-01-02,1\n2020-01-01,2020-01-02,1',
            "quotation mark",
        ),
        (b"\x1f\x8b\x08broken", "Cannot read"),
        (b"PK\x03\x04broken", "not a workbook"),
        (b"PAR1broken", "damaged Parquet"),
        (b"\x89PNG\0\0\0" + b"x" * 99, "not text"),
    ],
)
def test_bad_files_get_one_clear_message(read, content, message):
    with pytest.raises(bi.InputError, match=message):
        read(content)


def test_one_date_settles_the_order_for_the_whole_file(read):
    text = "loss,report\n01/02/2020,03/04/2020\n"
    assert describe(read(text + "05/05/2020,13/05/2020"))["first_occurrence"] == "2020-02-01"
    assert describe(read(text, date_order="mdy"))["first_occurrence"] == "2020-01-02"


@pytest.mark.parametrize(
    ("texts", "numbers"),
    [
        (["1.234,5", "2,25", "1.000"], [1234.5, 2.25, 1000]),
        (["$1,234.50", "(20)", "1,000", "-"], [1234.5, -20, 1000, np.nan]),
        (["1 234,5 €", "1e3", "n/a", "1-2"], [1234.5, 1000, np.nan, np.nan]),
    ],
)
def test_number_spellings(texts, numbers):
    np.testing.assert_array_equal(parse_numbers(pd.Series(texts))[0], numbers)


def test_a_zero_count_is_used_and_a_missing_one_is_not(read):
    claims = read(
        "loss,report,count\n2020-01-01,2020-01-02,0\n2020-01-01,2020-01-03,\n2020-01-01,2020-01-04,3",
        max_set_aside=1,
    )
    assert (len(claims), claims.rows.to_dict()) == (
        3,
        {"read": 3, "used": 2, "set_aside": {"no count": 1}},
    )


def test_repeated_ids_are_reported_and_not_merged():
    claims = bi.read_claims(CLEAN.assign(claim_id=["a", "b", "a", "a"]))
    assert len(claims) == 4
    assert "2 rows repeat" in claims.warnings[0]


CELL = st.one_of(
    st.dates(OCCURRED[0].date(), REPORTED[-1].date()).map(str),
    st.sampled_from(["", "-", "x", "Total", "0206-01-01"]),
)


@given(st.lists(st.tuples(CELL, CELL), max_size=30), st.randoms(use_true_random=False))
def test_rows_always_reconcile_and_their_order_never_matters(rows, random):
    rows = [*rows, ("2020-01-02", "2020-01-07")]
    shuffled = random.sample(rows, len(rows))
    one, other = (
        bi.read_claims(pd.DataFrame(r, columns=["loss", "report"]), max_set_aside=1)
        for r in (rows, shuffled)
    )
    assert sorted([*one.to_frame().index, *one.rows.set_aside["line"]]) == list(
        range(1, len(rows) + 1)
    )
    assert describe(one) == describe(other)


@pytest.mark.parametrize(
    ("name", "used", "early", "delay"),
    [
        ("claims-2010-2013_0.xls", 41428, 169, 36.58),
        ("claims-2014.xls", 8855, 0, 38.78),
        ("claims-2015.xlsx", 8667, 0, 39.11),
        ("claims-2017.csv", 8340, 65, None),
    ],
)
def test_files_as_they_were_published(real_data, name, used, early, delay):
    found = describe(bi.read_claims(real_data / "raw" / name))
    assert (
        found["rows"]["used"],
        found["rows"]["set_aside"].get("reported before it occurred", 0),
    ) == (used, early)
    assert delay is None or round(found["mean_delay_days"], 2) == delay


@pytest.mark.parametrize("last", ["007", "A7", "", "7"])
def test_ids_keep_their_spelling_in_a_large_file(read, last):
    lines = [f"{number},2020-01-02,2020-01-05" for number in [*range(1, 20_000), last]]
    claims = read("\n".join(["id,loss,report", *lines]))
    assert (len(claims), str(claims.table.frame["id"].iloc[-1])) == (20_000, last)
    assert bool(claims.warnings) == (last == "7")
