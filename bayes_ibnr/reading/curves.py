"""Reading a yield curve."""

import numpy as np

from bayes_ibnr.data.table import Dialect
from bayes_ibnr.reading import columns
from bayes_ibnr.reading.cells import numbers_in, parse_numbers
from bayes_ibnr.reading.sieve import Sieve
from bayes_ibnr.reading.table import Source, read_table
from bayes_ibnr.support.errors import InputError

HIGHEST_RATE = 0.3  # above it, a rate is more likely a percentage


def read_curve(source: Source, beside: Dialect) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The terms in years, and their annual spot rates."""
    table = read_table(source, ("term", "rate"), beside=beside)
    term, rate = (columns.find(table.names, role, table.name) for role in ("term", "rate"))
    texts = table.frame[rate].astype(str)
    percent = texts.str.contains("%").any() or any(
        mark in rate.lower() for mark in ("%", "percent", "pct")
    )
    rates = parse_numbers(
        texts.str.replace("%", ""), table.decimal, table.likely_decimal, table.fallback_decimal
    )[0] / (100 if percent else 1)
    years = numbers_in(table, term)[0] / (12 if "month" in term.lower() else 1)
    sieve = Sieve(table)
    sieve.reject_layout(np.isnan(years))
    sieve.reject(~(years >= 0), "no term")
    sieve.reject(np.isnan(rates), "no rate")
    sieve.account(0)
    years, rates = years[sieve.kept], rates[sieve.kept]
    if len(set(years)) < len(years):
        raise InputError(f"{table.name} gives a term twice. Keep one rate for each.")
    if np.abs(rates).max() > HIGHEST_RATE:
        raise InputError(
            f"{table.name} has a rate of {np.abs(rates).max():.0%} a year. Write 3% as 0.03, or "
            "with its percent sign."
        )
    return tuple(np.sort(years).tolist()), tuple(rates[years.argsort()].tolist())
