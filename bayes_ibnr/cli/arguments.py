"""Parsing and checking the arguments. Only the standard library is imported, so help is instant."""

import argparse
from collections.abc import Callable, Sequence
from typing import Any

from bayes_ibnr.cli.options import OPTIONS, READING, Option
from bayes_ibnr.support.errors import check_unused
from bayes_ibnr.support.version import __version__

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


_TYPES: dict[str, Callable[[str], object]] = {
    **dict.fromkeys(("N", "DAYS", "MONTH"), int),
    **dict.fromkeys(("AMOUNT", "F", "LEVEL", "MEAN", "RATE", "SD", "SHARE"), float),
    **dict.fromkeys(("DATE,...", "NAME,..."), _listed),
    "DAYS,...": grains,
}


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Return the options, with the names of those that were typed as `typed`."""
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
        _add_options(name, command)
    return parser


def _add_options(name: str, command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    if name == "combine":
        add("reserves", nargs="+", metavar="RESERVE", help="a folder or a fit.nc, or NAME=either")
    if name in ("report", "update"):
        add("fit", metavar="FIT", help="a fit.nc, or the folder that holds it")
    if name in READING.split():
        add("claims", metavar="CLAIMS", help="a CSV, TSV, .gz, Excel or Parquet file")
    groups = {
        "": command,
        **{s.title: command.add_argument_group(s.title) for s in OPTIONS if s.title},
    }
    for section in OPTIONS:
        for option in section.options if name in section.commands.split() else ():
            groups[section.title].add_argument(option.flag, **_settings(option))
    if name in READING.split():
        add = groups["reading"].add_mutually_exclusive_group().add_argument
        unusable = "the share of rows or claims that may be unusable (default: 0.1)"
        add("--max-set-aside", type=float, default=0.1, metavar="SHARE", help=unusable)
        add("--strict", action="store_const", const=0.0, dest="max_set_aside", help="allow none")


def _settings(option: Option) -> dict[str, Any]:
    """A value's placeholder gives its type, and one in lower case lists the choices."""
    value, text = option.usage.partition(" ")[2], option.help
    if not value:
        return {"action": "store_true", "help": text}
    if option.default:
        text = f"{text} (default: {option.default})"
    settings = {"help": text, "default": option.default, "required": option.required}
    if value.isupper():
        return settings | {"metavar": value, "type": _TYPES.get(value, str)}
    kind = int if value[0].isdigit() else str
    return settings | {"choices": list(map(kind, value.split("|"))), "type": kind}


def refuse(options: argparse.Namespace, subject: str, *names: str) -> None:
    check_unused(subject, (name for name in names if name in options.typed))


def check_dependent_options(options: argparse.Namespace) -> None:
    """Refuse the options that have no use without another, before any file is read."""
    for file in ("exposure", "covariates", "payments", "yield_curve"):
        if file not in options.typed:
            details = sorted(name for name in options.typed if name.startswith(f"{file}_"))
            refuse(options, f"Without --{file.replace('_', '-')}, the command", *details)
    if options.command in ("check", "report"):
        refuse(options, f"`{options.command}` draws nothing, so it", "seed")
    if getattr(options, "method", None) == "em":
        refuse(options, "EM", "chains")


def check_options_for(options: argparse.Namespace, data: object) -> None:
    """Refuse the options that have no use for the claims or the triangle that were read."""
    if hasattr(data, "whole"):
        names = (o.name for section in OPTIONS for o in section.options if not o.for_triangle)
        refuse(options, "A triangle of amounts", *names)
        return
    refuse(options, "A file of claims", "counts")
    if options.command != "reserve":
        refuse(options, f"On individual claims, `{options.command}`", "amount")
