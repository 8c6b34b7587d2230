"""`read_claims` and `read_triangle`, and opening a source that may hold either."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

from bayes_ibnr.data.amount_triangle import Amounts
from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.spelling import DateLike, parse_day
from bayes_ibnr.data.table import Table
from bayes_ibnr.reading.claims import roles
from bayes_ibnr.reading.claims.dated_claims import dated_claims
from bayes_ibnr.reading.columns import finding as columns
from bayes_ibnr.reading.columns.derived import with_joined_dates, with_sums
from bayes_ibnr.reading.columns.profile import Profile
from bayes_ibnr.reading.options import AMOUNT_OPTIONS, ReadOptions
from bayes_ibnr.reading.tables.table import Document, Source, read_document
from bayes_ibnr.reading.triangles.amounts import amounts_from
from bayes_ibnr.reading.triangles.block import ChainladderTriangle, chainladder_block
from bayes_ibnr.reading.triangles.counts import counts_from
from bayes_ibnr.reading.triangles.measures import Series
from bayes_ibnr.reading.triangles.reader import find_blocks, series_in
from bayes_ibnr.support.errors import InputError

ClaimsLike: TypeAlias = Claims | Source | ChainladderTriangle
_ROLES = ("occurrence", "report", "development", "lag")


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


@dataclass(frozen=True, eq=False)
class Opened:
    """`series` are the sets of numbers in its triangles. A table of claims has none."""

    document: Document | None
    series: list[Series]
    options: ReadOptions
    by: str | None
    valuation: int | None

    def claims(self) -> Claims:
        self.options.refuse(AMOUNT_OPTIONS, "A count of claims")
        if self.document is not None and not self.series:
            claims = dated_claims(self.document.table(), self.options)
        else:
            self.options.refuse(("id",), "A triangle")
            claims = counts_from(self.series, self.options, self.valuation)
        reading = {k: v for k, v in self.options.given().items() if k != "amount"}
        return replace(claims, reading=reading)

    def amounts(self) -> Amounts:
        if not self.series:
            raise _no_triangle(self.document)
        self.options.refuse(("id",), "A triangle")
        return amounts_from(self.series, self.options, self.by, self.valuation)

    def for_reserve(self) -> Claims | Amounts:
        return self.amounts() if self.series else self.claims()


def open_source(
    source: Any, options: ReadOptions, by: str | None = None, date: DateLike | None = None
) -> Opened:
    """`by` names the column of segments, and the valuation `date` dates numbered origins."""
    valuation = None if date is None else parse_day("The valuation date", date)
    if isinstance(source, ChainladderTriangle):
        return Opened(None, series_in([chainladder_block(source, by)]), options, by, valuation)
    document = read_document(
        source,
        _ROLES,
        named=(options.occurrence, options.report, options.lag),
        sheet=options.sheet,
        encoding=options.encoding,
        decimal=options.decimal,
    )
    stated = options.shape == "triangle" or options.triangle is not None or options.no_origins
    if options.no_header or options.no_origins:
        labels = {"header": not options.no_header, "origins": not options.no_origins}
        document = document.with_labels(**labels, triangle=stated or options.occurrence is None)
    document = document.with_tables(partial(_as_stated, options))
    listed = (
        options.report or options.lag or options.shape in ("claims", "transactions", "snapshots")
    )
    blocks = []
    of_amounts = options.incurred or options.premium or options.measure
    if stated or of_amounts or not (listed or _has_report_dates(document, options)):
        blocks = find_blocks(document, options, by)
    if stated and not blocks:
        raise _no_triangle(document)
    return Opened(document, series_in(blocks), options, by, valuation)


def _as_stated(options: ReadOptions, table: Table) -> Table:
    system = options.date_system or table.date_system
    table = replace(
        table, year_end=options.year_end, date_system=system, date_unit=options.date_unit
    )
    table = with_joined_dates(table, (options.occurrence, options.report, options.lag))
    return with_sums(table, options.count, options.amount, options.incurred, options.premium)


def _has_report_dates(document: Document, options: ReadOptions) -> bool:
    for page in document.pages:
        # Where the columns are unclear, the reader of claims says so if no triangle is found.
        with suppress(InputError):
            profile = Profile(page.table) if len(page.table.frame) else None
            occurrence = profile and roles.occurrence_column(profile, options.occurrence, None)
            if profile and occurrence and roles.report_column(profile, occurrence):
                return True
    return False


def _no_triangle(document: Document | None) -> InputError:
    assert document is not None
    table = document.table()
    return columns.no_column(table.names, "development", table.name)
