"""What all commands do alike: read the input, and print the result."""

import json
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from bayes_ibnr.data.amount_triangle import Amounts
from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.money import Payments
from bayes_ibnr.output.blocks import Block
from bayes_ibnr.output.formats.text import printable, to_text
from bayes_ibnr.reading.money.payments import read_payments
from bayes_ibnr.reading.options import OPTION_NAMES, ReadOptions
from bayes_ibnr.reading.readers import Opened, open_source
from bayes_ibnr.reading.tables.table import Sheet, is_workbook
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.files import MANIFEST, Written, paths_of, protect, recover
from bayes_ibnr.support.progress import progress_bar

NOT_CONVERGED = 3

_BESIDE = ("exposure", "covariates", "payments")
_OTHER_FILES = ("estimates", "counts", "yield_curve", "judgements", "correlation")
_TABLES = {
    "check": (),
    "fit": ("exhibit", "total", "by_origin", "by_report", "draws"),
    "compare": ("comparison", "by_origin"),
    "update": ("movement", "exhibit", "by_origin", "draws"),
    "backtest": ("totals", "by_date"),
    "reserve": ("exhibit", "reserve", "by_origin", "cash_flows", "draws"),
}


def picked(options: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names}


def choose_sheets(options: Namespace) -> None:
    """Join each file beside the claims to its sheet. If the claims have none, --sheet is theirs."""
    given = {name: path for name in _BESIDE if (path := getattr(options, name, None))}
    spare = None
    if given and not is_workbook(options.claims) and any(map(is_workbook, given.values())):
        spare, options.sheet = options.sheet, None
    for name, path in given.items():
        if sheet := getattr(options, f"{name}_sheet") or (is_workbook(path) and spare):
            setattr(options, name, Sheet(path, sheet))


def inputs_of(options: Namespace) -> tuple[Path, ...]:
    models = getattr(options, "model", None) or ""
    files = (getattr(options, name, None) for name in ("claims", *_BESIDE, *_OTHER_FILES))
    old = getattr(options, "fit", None)
    old = old and (Path(old, "fit.nc") if Path(old).is_dir() else old)
    return paths_of(old, *files, *filter(None, [models, *models.split(",")]))


def reading_options(options: Namespace) -> dict[str, Any]:
    """Return the reading options that were typed."""
    return {name: getattr(options, name) for name in OPTION_NAMES if name in options.typed}


def opened(options: Namespace) -> Opened:
    by = options.by if options.command in ("check", "reserve") else None
    date = getattr(options, "valuation_date", None)
    with progress_bar("Reading", 1, None):
        return open_source(options.claims, ReadOptions(**reading_options(options)), by, date)


def payments_of(options: Namespace, claims: Claims | Amounts) -> Payments | None:
    if options.payments is None:
        return None
    return read_payments(
        options.payments,
        date_order=claims.dialect.date_order if isinstance(claims, Claims) else None,
        **{
            name: getattr(options, f"payments_{name}")
            for name in ("id", "date", "amount", "kind", "type")
        },
        **picked(options, "decimal", "encoding", "max_set_aside"),
    )


def check_out(options: Namespace) -> None:
    """Find a bad folder before the work and not after it."""
    if options.out is not None:
        recover(Path(options.out))
        existing = next(
            path
            for path in (Path(options.out), *Path(options.out).absolute().parents)
            if path.exists()
        )
        if not existing.is_dir():
            raise InputError(
                f"--out needs a folder, but {existing} is a file. Choose another path."
            )
        if options.command in _TABLES:
            names = [f"{name}.csv" for name in ("set_aside", *_TABLES[options.command])]
            names += ["fit.nc"] * (options.command == "update")
            protect(inputs_of(options), [Path(options.out, name) for name in names])


def tell(text: str) -> None:
    print(printable(text), file=sys.stderr)


def finish(
    options: Namespace,
    summary: dict[str, Any],
    blocks: Sequence[Block],
    write: Callable[[str], Written],
) -> int:
    print(json.dumps(summary, indent=2) if options.json else to_text(blocks), flush=True)
    for warning in summary["warnings"]:
        tell(f"Warning: {warning}")
    if options.out is not None:
        _write_out(options.out, write)
    return 0 if summary.get("converged", True) and not summary.get("implausible") else NOT_CONVERGED


def _write_out(folder: str, write: Callable[[str], Written]) -> None:
    unlisted = Path(folder, "summary.json").exists() and not Path(folder, MANIFEST).exists()
    with progress_bar("Writing", 1, None):
        written = write(folder)
    # Replacing or removing a file is always said; writing new ones only to a person.
    if written.replaced:
        tell(f"Replaced in {folder}: {', '.join(written.replaced)}.")
    elif sys.stderr.isatty():
        tell(f"Wrote in {folder}: {', '.join(path.name for path in written.paths)}.")
    if written.removed:
        tell(f"Removed from {folder}, as part of an earlier run: {', '.join(written.removed)}.")
    others = sorted(path.name for path in set(Path(folder).glob("[!.]*")) - set(written.paths))
    if unlisted and others and Path(folder, MANIFEST).exists():
        tell(f"Warning: {folder} also holds files that are not of this run: {', '.join(others)}.")
