"""Every option of the command, once. The parser and the checks for unused options read this."""

from functools import partial
from typing import NamedTuple


class Option(NamedTuple):
    usage: str  # the flag, and then a placeholder for its value or its choices
    help: str
    default: object = None
    required: bool = False
    for_triangle: bool = True

    @property
    def flag(self) -> str:
        return self.usage.split()[0]

    @property
    def name(self) -> str:
        return self.flag[2:].replace("-", "_")


class Section(NamedTuple):
    """Options that the same commands take. The help shows them under the title."""

    title: str
    commands: str
    options: tuple[Option, ...]


def _section(title: str, commands: str, *options: Option) -> Section:
    return Section(title, commands, options)


_OfClaims = partial(Option, for_triangle=False)
_PERIODS = "day|week|month|quarter|half-year|year"
_FITTING = "fit compare backtest reserve"
READING = f"check update {_FITTING}"
_SEEDED = f"demo check combine study report {_FITTING}"
_HORIZON = Option("--horizon DAYS", "count only the reports within so many days")
_CORRELATION = Option("--correlation X|FILE", "one number for all lines, or a table with names")
_MODELS = "blend, dynamic, joint, paper, or a TOML or Python file"

OPTIONS = (
    _section(
        "",
        READING,
        _OfClaims("--exposure FILE", "exposure by period, or policies' start and end dates"),
        Option("--exposure-sheet NAME", "its sheet, in a workbook"),
    ),
    _section(
        "",
        "check fit compare reserve update",
        Option("--valuation-date DATE", "the last day known (default: the file's last report)"),
    ),
    _section("", "fit compare report study", _HORIZON),
    _section(
        "",
        "backtest",
        _HORIZON._replace(required=True),
        Option("--valuation-dates DATE,...", "the dates to refit at", required=True),
        Option("--grain DAYS,...", "the chain ladder's periods, in days or as M, Q or Y"),
        Option("--amounts", "backtest the reserve against what was paid"),
        Option("--data-until DATE", "the day to which the data is complete"),
    ),
    _section(
        "",
        "study",
        Option("--replications N", "the number of books", 200),
        Option("--methods NAME,...", "any of fit's methods, mack and odp", "em,laplace"),
        Option("--model NAME|FILE", _MODELS),
        Option("--periods N", "the number of periods in each book", 104),
        Option(f"--period {_PERIODS}", "the length of a period", "week"),
        Option("--claims-per-period MEAN", "the mean number of claims in a period", 40),
        Option("--prior", "draw the books from the model's own prior"),
        Option("--batch N", "the books that are fitted together (default: 32 on a GPU, else 1)"),
        Option("--vary NAME=X,...", "periods or claims-per-period, with its values"),
        Option("--draws N", "the number of draws of each fit", 1000),
    ),
    _section("", "check fit reserve", Option("--by COLUMN", "fit each segment, and add them up")),
    _section("", "combine", _CORRELATION._replace(required=True)),
    _section(
        "",
        "fit reserve update report combine",
        Option("--one-year", "add the change of the ultimate over a year"),
        Option("--confidence LEVEL", "add a risk adjustment at this level, such as 0.75"),
    ),
    _section(
        "",
        "fit backtest reserve update study",
        Option("--scheduler ADDRESS", "run segments, dates or books on this Dask cluster"),
    ),
    _section(
        "",
        f"update {_SEEDED}",
        Option("--json", "print one JSON object"),
        Option("--out DIR", "write the results, tables and report there"),
    ),
    _section("", _SEEDED, Option("--seed N", "the same seed gives the same draws", 0)),
    _section(
        "amounts",
        "reserve backtest update",
        Option("--payments FILE", "the claim id, date and amount of each payment"),
        Option("--payments-id COLUMN", "the id column of the payments"),
        Option("--payments-date COLUMN", "the date column of the payments"),
        Option("--payments-amount COLUMN", "the amount column of the payments"),
        Option("--payments-type COLUMN", "tells payments from case reserves; or 'none'"),
        Option("--payments-kind cumulative|incremental", "default: as they look"),
        Option("--payments-sheet NAME", "their sheet, in a workbook"),
        Option("--estimates FILE", "the claim id, date, and case_reserve or incurred"),
        Option("--counts FILE", "claim counts, beside a triangle of amounts"),
    ),
    _section(
        "amounts",
        "reserve",
        Option("--settlement COLUMN", "the settlement date"),
        Option("--claim-type COLUMN", "the type of claim, blank where not yet known"),
        Option("--inflation RATE", "an extra annual rate, such as 0.03", 0.0),
        Option("--future-inflation RATE", "an annual rate in place of the one that is learned"),
        Option("--cash-flow-period month|quarter|year", "the period of the cash flows", "year"),
    ),
    _section(
        "amounts",
        "reserve update",
        Option("--judgements FILE", "cells to leave out, loss ratios, tails and more"),
        _CORRELATION,
        Option("--retention AMOUNT", "cede each claim's excess of loss above this"),
        Option("--limit AMOUNT", "the width of that layer"),
        Option("--quota-share SHARE", "the share that is ceded, such as 0.3", 0.0),
        Option("--yield-curve FILE", "terms in years and spot rates, to discount by"),
        Option("--yield-curve-column NAME", "its column of rates, such as a currency"),
        Option("--yield-curve-sheet NAME", "its sheet, in a workbook"),
        Option("--discount RATE", "an annual rate to discount by, such as 0.02", 0.0),
    ),
    _section(
        "a triangle of amounts",
        "check reserve backtest update",
        Option("--amount COLUMN", "the paid amounts, or the final amount of single claims"),
        Option("--incurred COLUMN", "the incurred amounts"),
        Option("--premium COLUMN", "the premium"),
        Option("--measure paid|incurred", "what the amounts are, if no title says"),
        Option("--policy-months N", "the policies' term, if origins are underwriting periods"),
        Option("--allow-outliers", "accept single cells that look mistyped"),
        Option("--allow-mixed-units", "accept amounts that seem to be in other units"),
    ),
    _section(
        "model",
        "fit backtest reserve",
        Option("--method nuts|laplace|em|bootstrap", "default: nuts, where the model allows it"),
    ),
    _section("model", "compare", Option("--all-methods", "add the bootstrap and Laplace")),
    _section("model", "update", Option("--model FILE", "your model, whose code is not saved")),
    _section(
        "model",
        _FITTING,
        Option("--model NAME|FILE", f"{_MODELS}; a backtest takes several, with commas"),
        _OfClaims(f"--period {_PERIODS}", "default: one that suits the data"),
        _OfClaims("--start DATE", "the first occurrence date that is modelled"),
        _OfClaims("--reports-from DATE", "the data holds only the reports from this day on"),
        _OfClaims("--change-points DATE,...", "days on which reporting changed"),
        _OfClaims("--features FORMULA", "columns that drive rates and delays: 'type + (1|office)'"),
        Option("--model-error SD", "the standard deviation of a lognormal factor for model error"),
        Option("--tail-factor F", "all claims over those within the longest delay seen"),
    ),
    _section(
        "model",
        f"update {_FITTING}",
        _OfClaims("--covariates FILE", "dates, and numbers that drive arrivals"),
        Option("--covariates-sheet NAME", "their sheet, in a workbook"),
    ),
    _section(
        "sampling",
        f"demo {_FITTING}",
        Option("--draws N", "the draws of all chains together (default: 2000, or 10000 by EM)"),
        Option("--chains N", "the number of chains", 4),
    ),
    _section(
        "sampling", f"demo study update {_FITTING}", Option("--device NAME", "cpu, gpu, gpu:1, ...")
    ),
    _section(
        "reading",
        READING,
        Option("--occurrence COLUMN", "the occurrence date"),
        _OfClaims("--report COLUMN", "the report date"),
        _OfClaims("--lag COLUMN", "the delay, in place of a report date"),
        Option(f"--lag-unit {_PERIODS}", "the unit of delays or ages (default: as they look)"),
        Option("--count COLUMN", "the number of claims in each row"),
        Option("--id COLUMN", "the claim id"),
        Option("--date-order dmy|mdy", "the order in dates such as 01/02/2024"),
        Option("--decimal point|comma", "the decimal mark of numbers such as 1,234"),
        Option("--encoding NAME", "the encoding of a text file, such as cp1250"),
        Option("--sheet NAME", "a workbook's sheet; 'all' joins those with the same columns"),
        Option("--shape claims|counts|cumulative|transactions|snapshots|triangle", "what a row is"),
        Option("--year-end MONTH", "the last month of fiscal years, such as 6"),
        Option("--date-system 1900|1904", "the year from which bare serial numbers count"),
        Option("--date-unit UNIT", "what the 02 of 2023-02 counts, or seconds since 1970"),
        Option("--no-header", "the columns have no names, and are numbered"),
        Option("--no-origins", "a triangle's rows have no labels"),
        Option("--triangle cumulative|incremental", "the file is a triangle of this kind"),
    ),
)
