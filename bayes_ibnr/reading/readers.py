"""`read_claims` and `read_triangle`."""

from typing import TypeAlias

from bayes_ibnr.data.amount_triangle import Amounts
from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.spelling import DateLike
from bayes_ibnr.reading.options import ReadOptions
from bayes_ibnr.reading.source import open_source
from bayes_ibnr.reading.tables.table import Source
from bayes_ibnr.reading.triangles.foreign import ChainladderTriangle

ClaimsLike: TypeAlias = Claims | Source | ChainladderTriangle


def read_claims(
    source: Source | ChainladderTriangle,
    *,
    occurrence: str | None = None,
    report: str | None = None,
    count: str | None = None,
    id: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    triangle: str | None = None,
    max_set_aside: float = 0.1,
    shape: str | None = None,
    lag: str | None = None,
    lag_unit: str | None = None,
    year_end: int | None = None,
    date_system: int | None = None,
    date_unit: str | None = None,
    no_header: bool = False,
    no_origins: bool = False,
) -> Claims:
    """Read claims from a CSV, TSV, Excel or Parquet file, a DataFrame or a chainladder Triangle.

    Args:
        occurrence, report, count, id: Column names, where the usual names do not settle them.
        date_order: "dmy" or "mdy", where the dates do not settle it.
        decimal: "point" or "comma", where the numbers do not settle it.
        encoding: Of a text file that is neither Unicode nor Western European.
        sheet: Of a workbook with several; "all" joins them.
        triangle: "cumulative" or "incremental", for a triangle of counts.
        max_set_aside: The largest share of rows or claims that may be unusable; 0 allows none.
        shape: "claims", "counts", "cumulative", "transactions", "snapshots" or "triangle".
        lag, lag_unit: A column of delays in place of report dates; the unit of delays or ages.
        year_end: The last month of the fiscal years by which the table is dated.
        date_system: 1900 or 1904, for dates that are bare serial numbers.
        date_unit: What the 02 of 2023-02 counts, or "seconds" for seconds since 1970.
        no_header, no_origins: The table lacks these, and its columns or rows are numbered from 1.
    """
    given = {name: value for name, value in locals().items() if name != "source"}
    return open_source(source, ReadOptions(**given)).claims()


def read_triangle(
    source: Source | ChainladderTriangle,
    *,
    amount: str | None = None,
    incurred: str | None = None,
    premium: str | None = None,
    count: str | None = None,
    measure: str | None = None,
    triangle: str | None = None,
    by: str | None = None,
    policy_months: int | None = None,
    allow_outliers: bool = False,
    allow_mixed_units: bool = False,
    occurrence: str | None = None,
    lag_unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    year_end: int | None = None,
    date_system: int | None = None,
    date_unit: str | None = None,
    no_header: bool = False,
    no_origins: bool = False,
) -> Amounts:
    """Read a triangle of amounts for `reserve`, where reading it needs options.

    Args:
        amount, incurred, premium, count: Each names a column, or gives words of a block's title.
        measure: "paid" or "incurred", where no title says what the amounts are.
        triangle: "cumulative" or "incremental", where titles and numbers do not settle it.
        by: A column of segments, each of which gets its own reserve.
        policy_months: The policies' term, if the origins are underwriting periods. Claims that
            have not yet occurred are then left out of the reserve.
        allow_outliers: Accept single cells that look mistyped.
        allow_mixed_units: Accept a column or an origin that looks to be in another unit.
        lag_unit: The unit of the ages, such as "quarter".

    The other options are those of `read_claims`.
    """
    given = {name: value for name, value in locals().items() if name not in ("source", "by")}
    return open_source(source, ReadOptions(**given), by).amounts()


def as_claims(claims: ClaimsLike, date: DateLike | None = None) -> Claims:
    if isinstance(claims, Claims):
        return claims
    return open_source(claims, ReadOptions(), date=date).claims()
