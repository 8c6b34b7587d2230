"""The commands and their options. Only the standard library is imported, so help is instant."""

import argparse
from collections.abc import Callable, Sequence

from bayes_ibnr.support.version import __version__

_PERIODS = ("day", "week", "month", "quarter", "half-year", "year")
_SHAPES = ("claims", "counts", "cumulative", "transactions", "snapshots", "triangle")
_COMMANDS = {
    "demo": ("Fit a simulated portfolio both ways, beside its true IBNR.", "demo --out demo"),
    "check": (
        "Show how claims or a triangle are read, and what is set aside.",
        "check claims.xlsx",
    ),
    "fit": (
        "Predict the number of IBNR claims.",
        "fit claims.csv --valuation-date 2013-12-31 --out results",
    ),
    "compare": (
        "Put the MLE and the Bayesian prediction side by side.",
        "compare claims.csv --valuation-date 2013-12-31",
    ),
    "backtest": (
        "Refit at past dates, and score against what was reported later.",
        "backtest claims.csv --valuation-dates 2012-12-31,2013-12-31 --horizon 365",
    ),
    "reserve": (
        "Predict the outstanding amounts, from individual claims or from a triangle.",
        "reserve claims.csv --valuation-date 2013-12-31 --payments payments.csv",
    ),
    "update": (
        "Fit a newer extract with a saved fit's settings, and explain how the answer moved.",
        "update results claims.csv --valuation-date 2014-03-31 --out results-q1",
    ),
    "combine": (
        "Add up the saved reserves of several lines, under a correlation.",
        "combine motor liability --correlation 0.5 --out company",
    ),
    "study": (
        "Fit many simulated books by several methods, and score each against the truth.",
        "study --replications 200 --methods em,laplace,odp --vary periods=26,104",
    ),
    "report": (
        "Rebuild the report of a saved fit or reserve.",
        "report results/fit.nc --out results",
    ),
}
_CORRELATION = "between the lines: one number, or a table with their names on both sides"
_OPERANDS = {
    "demo": "",
    "study": "",
    "combine": "RESERVE RESERVE... ",
    "report": "FIT ",
    "update": "OLD_FIT CLAIMS ",
}


def _listed(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def grains(text: str) -> list[int | str]:
    return [int(item) if item.lstrip("-").isdigit() else item for item in _listed(text)]


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """The options, with the names of those that were typed as `typed`."""
    options = build_parser().parse_args(arguments)
    flags = {str(word).partition("=")[0] for word in arguments if str(word).startswith("--")}
    options.typed = {flag[2:].replace("-", "_") for flag in flags}
    if "strict" in options.typed:
        options.typed.add("max_set_aside")
    return options


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bayes-ibnr",
        description="From a claims file to the predictive distribution of unreported claims.",
        epilog="Example: bayes-ibnr demo. Exit status: 0 done, 2 bad input, 3 not to be trusted.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"bayes-ibnr {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (purpose, example) in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=purpose,
            description=purpose,
            epilog=f"example:\n  bayes-ibnr {example}",
            usage=f"%(prog)s {_OPERANDS.get(name, 'CLAIMS ')}[options]",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        {"study": _add_study, "combine": _add_combine}.get(name, _add_options)(name, command)
    return parser


def _add_output(name: str, add: Callable[..., object]) -> None:
    add("--json", action="store_true", help="print one JSON object")
    add("--out", metavar="DIR", help="write the results, tables and report there")
    if name != "update":
        add("--seed", type=int, default=0, metavar="N", help="the same seed gives the same draws")


def _add_risk(add: Callable[..., object]) -> None:
    add("--one-year", action="store_true", help="add the change of the ultimate over a year")
    add("--confidence", type=float, metavar="LEVEL", help="add a risk adjustment, as at 0.75")


def _add_combine(name: str, command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("reserves", nargs="+", metavar="RESERVE", help="a folder or a fit.nc, or NAME=either")
    add("--correlation", required=True, metavar="X|FILE", help=_CORRELATION)
    _add_risk(add)
    _add_output(name, add)


def _add_study(name: str, command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--replications", type=int, default=200, metavar="N", help="default: 200")
    add(
        "--methods",
        type=_listed,
        default="em,laplace",
        metavar="NAME,...",
        help="also nuts, bootstrap, mack and odp",
    )
    add("--model", metavar="NAME|FILE", help="as for fit")
    add("--periods", type=int, default=104, metavar="N", help="of each book (default: 104)")
    add("--period", choices=_PERIODS, default="week", help="default: week")
    add("--claims-per-period", type=float, default=40, metavar="N", help="default: 40")
    add("--prior", action="store_true", help="draw the books from the model's own prior")
    add(
        "--batch",
        type=int,
        metavar="N",
        help="books fitted together (default: 32 on a GPU, else 1)",
    )
    add("--vary", metavar="NAME=X,...", help="periods or claims-per-period, with its values")
    add("--horizon", type=int, metavar="DAYS", help="count only the reports within so many days")
    add("--draws", type=int, default=1000, metavar="N", help="of each fit (default: 1000)")
    add("--device", metavar="NAME", help="cpu, gpu, gpu:1, ...")
    add("--scheduler", metavar="ADDRESS", help="run the books on this Dask cluster")
    _add_output(name, add)


def _add_options(name: str, command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    if name in ("report", "update"):
        add("fit", metavar="FIT", help="a fit.nc, or the folder that holds it")
    if name not in ("demo", "report"):
        add("claims", metavar="CLAIMS", help="a CSV, TSV, .gz, Excel or Parquet file")
        add(
            "--exposure",
            metavar="FILE",
            help="exposure by period, or policies' start and end dates",
        )
        add("--exposure-sheet", metavar="NAME", help="its sheet, in a workbook")
    if name in ("check", "fit", "compare", "reserve", "update"):
        add(
            "--valuation-date",
            metavar="DATE",
            help="the last day known (default: the last whose reports the file holds)",
        )
    if name in ("fit", "compare", "backtest", "report"):
        add(
            "--horizon",
            type=int,
            metavar="DAYS",
            required=name == "backtest",
            help="count only the reports within so many days",
        )
    if name in ("check", "fit", "reserve"):
        add("--by", metavar="COLUMN", help="fit each segment, and add them up")
    if name in ("fit", "reserve", "update", "report"):
        _add_risk(add)
    if name in ("reserve", "update"):
        add("--judgements", metavar="FILE", help="cells to leave out, loss ratios, tails and more")
        add("--correlation", metavar="X|FILE", help=_CORRELATION)
    if name == "update":
        add("--model", metavar="FILE", help="a model of your own, whose code is not saved")
        add("--device", metavar="NAME", help="cpu, gpu, gpu:1, ...")
        _add_covariates(add)
    if name == "backtest":
        add(
            "--valuation-dates",
            type=_listed,
            metavar="DATE,...",
            required=True,
            help="the dates to refit at",
        )
        add(
            "--grain",
            type=grains,
            metavar="DAYS,...",
            help="the chain ladder's periods, in days or as M, Q or Y",
        )
        add("--amounts", action="store_true", help="backtest the reserve against what was paid")
        add("--data-until", metavar="DATE", help="the day to which the data is complete")
    if name in ("fit", "backtest", "reserve", "update"):
        add("--scheduler", metavar="ADDRESS", help="run segments or dates on this Dask cluster")
    _add_output(name, add)
    if name in ("reserve", "backtest", "update"):
        add = command.add_argument_group("amounts").add_argument
        _add_money_files(add)
        if name == "reserve":
            _add_amounts(add)
        if name != "backtest":
            _add_terms(add)
    if name in ("check", "reserve", "backtest", "update"):
        _add_triangle(command.add_argument_group("a triangle of amounts").add_argument)
    if name in ("fit", "compare", "backtest", "reserve"):
        _add_model(name, command.add_argument_group("model").add_argument)
    if name not in ("check", "report", "update"):
        add = command.add_argument_group("sampling").add_argument
        add("--draws", type=int, metavar="N", help="over all chains (default: 2000; 10000 by EM)")
        add("--chains", type=int, default=4, metavar="N", help="default: 4")
        add("--device", metavar="NAME", help="cpu, gpu, gpu:1, ...")
    if name not in ("demo", "report"):
        _add_reading(command.add_argument_group("reading"))


def _add_model(name: str, add: Callable[..., object]) -> None:
    if name != "compare":
        add(
            "--method",
            choices=("nuts", "laplace", "em", "bootstrap"),
            help="default: nuts, where the model allows it",
        )
    else:
        add("--all-methods", action="store_true", help="add the bootstrap and Laplace")
    several = "; several, with commas" if name == "backtest" else ""
    add(
        "--model",
        metavar="NAME|FILE",
        help=f"blend, dynamic, joint, paper, or a TOML or Python file{several}",
    )
    add(
        "--period",
        choices=_PERIODS,
        help="default: one that suits the data",
    )
    add("--start", metavar="DATE", help="the first occurrence date modelled")
    add("--reports-from", metavar="DATE", help="the data holds only the reports from this day on")
    add(
        "--change-points",
        type=_listed,
        metavar="DATE,...",
        help="days on which reporting changed, as at a backlog",
    )
    _add_covariates(add)
    add(
        "--features",
        metavar="FORMULA",
        help="columns that drive rates and delays: 'type + (1|office)'",
    )
    add(
        "--model-error",
        type=float,
        metavar="SD",
        help="of the model itself, such as 0.1; 0 for none",
    )
    add(
        "--tail-factor",
        type=float,
        metavar="F",
        help="all claims over those within the longest delay seen",
    )


def _add_covariates(add: Callable[..., object]) -> None:
    add("--covariates", metavar="FILE", help="dates, and numbers that drive arrivals")
    add("--covariates-sheet", metavar="NAME", help="their sheet, in a workbook")


def _add_money_files(add: Callable[..., object]) -> None:
    add("--payments", metavar="FILE", help="claim id, date and amount of each payment")
    for role in ("id", "date", "amount"):
        add(f"--payments-{role}", metavar="COLUMN", help=f"the {role} column of the payments")
    add("--payments-type", metavar="COLUMN", help="tells payments from case reserves; or 'none'")
    add("--payments-kind", choices=("cumulative", "incremental"), help="default: as they look")
    add("--payments-sheet", metavar="NAME", help="their sheet, in a workbook")
    add("--estimates", metavar="FILE", help="claim id, date, and case_reserve or incurred")
    add("--counts", metavar="FILE", help="claim counts, beside a triangle of amounts")


def _add_triangle(add: Callable[..., object]) -> None:
    add("--amount", metavar="COLUMN", help="the paid amounts; of single claims, the final amount")
    add("--incurred", metavar="COLUMN", help="the incurred amounts")
    add("--premium", metavar="COLUMN", help="the premium")
    add("--measure", choices=("paid", "incurred"), help="what the amounts are, if no title says")
    add("--policy-months", type=int, metavar="N", help="the policies' term, by underwriting period")
    add("--allow-outliers", action="store_true", help="accept single cells that look mistyped")
    add("--allow-mixed-units", action="store_true", help="accept amounts that seem in other units")


def _add_terms(add: Callable[..., object]) -> None:
    add(
        "--retention",
        type=float,
        metavar="AMOUNT",
        help="excess of loss above this, for each claim",
    )
    add("--limit", type=float, metavar="AMOUNT", help="the width of that layer")
    add(
        "--quota-share",
        type=float,
        default=0.0,
        metavar="SHARE",
        help="the share ceded, such as 0.3",
    )
    add("--yield-curve", metavar="FILE", help="terms in years and spot rates, to discount by")
    add("--yield-curve-column", metavar="NAME", help="its column of rates, such as a currency")
    add("--yield-curve-sheet", metavar="NAME", help="its sheet, in a workbook")
    add("--discount", type=float, default=0.0, metavar="RATE", help="a year, such as 0.02")


def _add_amounts(add: Callable[..., object]) -> None:
    add("--settlement", metavar="COLUMN", help="the settlement date")
    add("--claim-type", metavar="COLUMN", help="the type of claim, blank where not yet known")
    add("--inflation", type=float, default=0.0, metavar="RATE", help="extra, a year, such as 0.03")
    add("--future-inflation", type=float, metavar="RATE", help="in place of the rate learned")
    add(
        "--cash-flow-period",
        choices=("month", "quarter", "year"),
        default="year",
        help="default: year",
    )


def _add_reading(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--occurrence", metavar="COLUMN", help="the occurrence date")
    add("--report", metavar="COLUMN", help="the report date")
    add("--lag", metavar="COLUMN", help="the delay, in place of a report date")
    add("--lag-unit", choices=_PERIODS, help="of delays or ages (default: as they look)")
    add("--count", metavar="COLUMN", help="the number of claims in each row")
    add("--id", metavar="COLUMN", help="the claim id")
    add("--date-order", choices=("dmy", "mdy"), help="for dates such as 01/02/2024")
    add("--decimal", choices=("point", "comma"), help="for numbers such as 1,234")
    add("--encoding", metavar="NAME", help="of a text file, such as cp1250")
    add("--sheet", metavar="NAME", help="of a workbook; 'all' joins those with the same columns")
    add("--shape", choices=_SHAPES, help="what the rows are (default: as they look)")
    add("--year-end", type=int, metavar="MONTH", help="the last month of fiscal years, such as 6")
    add("--date-system", type=int, choices=(1900, 1904), help="of bare serial numbers")
    add("--date-unit", metavar="UNIT", help="what the 02 of 2023-02 counts, or seconds since 1970")
    add("--no-header", action="store_true", help="the columns have no names, and are numbered")
    add("--no-origins", action="store_true", help="a triangle's rows have no labels")
    add(
        "--triangle",
        choices=("cumulative", "incremental"),
        help="the file is a triangle of this kind",
    )
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--max-set-aside",
        type=float,
        default=0.1,
        metavar="SHARE",
        help="of rows or claims that may be unusable (default: 0.1)",
    )
    add(
        "--strict",
        action="store_const",
        const=0.0,
        dest="max_set_aside",
        help="allow no unusable row",
    )
