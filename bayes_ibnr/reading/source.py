"""Opening what a user brings, which holds either triangles or a table of claims."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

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
from bayes_ibnr.reading.tables.table import Document, read_document
from bayes_ibnr.reading.triangles.amounts import amounts_from
from bayes_ibnr.reading.triangles.counts import counts_from
from bayes_ibnr.reading.triangles.foreign import ChainladderTriangle, chainladder_block
from bayes_ibnr.reading.triangles.measures import Series
from bayes_ibnr.reading.triangles.reader import find_blocks, series_in
from bayes_ibnr.support.errors import InputError

_ROLES = ("occurrence", "report", "development", "lag")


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
