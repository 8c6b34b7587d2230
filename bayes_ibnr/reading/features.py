"""From the columns that a formula names to the known claims' levels."""

import numpy as np
import pandas as pd
from jaxtyping import Int

from bayes_ibnr.data.claims import Claims
from bayes_ibnr.data.features import CATEGORY, GROUP, NUMBER, Features, Term
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.data.spelling import is_missing
from bayes_ibnr.data.table import Table
from bayes_ibnr.reading.cells.numbers import distinct, labels, numbers_in
from bayes_ibnr.reading.columns.finding import find_named
from bayes_ibnr.reading.formula import Mention, mentions_in
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.limits import MAX_CATEGORIES, MAX_PROFILES, MAX_SEGMENTS

BLANK = -1
BANDS = 8  # of a number, with about equal counts
FEWEST_FOR_AN_ID = 30


def features_of(claims: Claims, formula: str, snapshot: Snapshot) -> tuple[Features, list[str]]:
    """Only the claims that are known count, so no level comes from the future."""
    terms = tuple(_term(claims, mention) for mention in mentions_in(formula))
    if len({term.name for term in terms}) < len(terms):
        raise InputError("The formula has one column in two forms. Choose one for each column.")
    levels = levels_in(claims.table, terms)
    complete = (levels != BLANK).all(0) & (claims.counts > 0)
    if not complete.any():
        raise InputError(
            "No known claim has all of the features. Leave out those that are mostly blank."
        )
    dates = snapshot.occurrence.start(claims.occurred), snapshot.report.start(claims.reported)
    rows = pd.DataFrame(np.vstack([*dates, levels]).T[complete]).assign(
        count=claims.counts[complete]
    )
    cells = rows.groupby(list(rows.columns[:-1]), as_index=False).sum().to_numpy(np.int64).T
    if (profiles := np.unique(cells[2:-1], axis=1).shape[1]) > MAX_PROFILES:
        raise InputError(
            f"The features have {profiles:,} combinations among the claims, and the limit is "
            f"{MAX_PROFILES:,}. Use fewer features, or group their values."
        )
    blank = int(claims.counts[~complete].sum())
    note = (
        f"{blank:,} claims have a blank feature. They count in the total, and are taken to be like "
        "the others of their dates. If a blank means something, write that in its place."
    )
    return Features(terms, cells[0], cells[1], cells[-1], cells[2:-1]), [note] * (blank > 0)


def levels_in(table: Table, terms: tuple[Term, ...]) -> Int[np.ndarray, "terms rows"]:
    """A value that is not among a term's levels counts as blank."""

    def of(term: Term) -> np.ndarray:
        if term.kind == NUMBER:
            numbers = numbers_in(table, term.name)[0]
            return np.where(np.isnan(numbers), BLANK, np.searchsorted(term.cuts, numbers, "right"))
        known = pd.Index(term.levels).str.casefold()
        return known.get_indexer(_spellings(table, term.name).str.casefold())

    return np.array([of(term) for term in terms])


def _spellings(table: Table, name: str) -> pd.Series:
    codes, values = distinct(table.frame[name])
    blank = np.array([is_missing(value) for value in values])[codes]
    return pd.Series(np.where(blank, "", labels(table.frame[name])), dtype=object)


def _term(claims: Claims, mention: Mention) -> Term:
    name = find_named(claims.table.names, mention.column)
    for role, column in claims.columns.items():
        if column == name:
            raise InputError(
                f"{name!r} is the claims' {role} column, and no feature. Leave it out."
            )
    spellings = _spellings(claims.table, name)
    filled = (spellings != "").to_numpy() & (claims.counts > 0)
    by_spelling = pd.Series(claims.counts[filled]).groupby(spellings[filled].to_numpy()).sum()
    commonest = by_spelling.sort_values(ascending=False, kind="stable")
    # Spellings that differ only in their case are one level, under the commonest of them.
    folded = commonest.index.astype(object).str.casefold()
    counts = (
        commonest.groupby(folded, sort=False).sum().set_axis(commonest.index[~folded.duplicated()])
    )
    if len(counts) < 2:
        raise InputError(
            f"The feature {name!r} has fewer than two values among the known claims. Leave it out."
        )
    if mention.kind is None and len(counts) > 2:
        numbers = numbers_in(claims.table, name)[0]
        if np.isfinite(numbers[filled]).mean() > 0.5:
            return _number(name, mention, numbers, filled, claims)
    if len(counts) > max(counts.sum() / 2, FEWEST_FOR_AN_ID):
        raise _an_id(name)
    kind = mention.kind or CATEGORY
    if len(counts) > (limit := MAX_SEGMENTS if kind == GROUP else MAX_CATEGORIES):
        cure = "Group its values." if len(counts) > MAX_SEGMENTS else f"Pool them, with (1|{name})."
        raise InputError(
            f"The feature {name!r} has {len(counts):,} values, and a {kind} may have {limit}. "
            f"{cure}"
        )
    first = [counts.idxmax()] * (kind == CATEGORY)
    return Term(name, kind, mention.parts, (*first, *sorted(set(counts.index) - set(first))))


def _number(
    name: str, mention: Mention, numbers: np.ndarray, filled: np.ndarray, claims: Claims
) -> Term:
    if (unreadable := filled & np.isnan(numbers)).any():
        cells = claims.table.frame[name][unreadable]
        raise InputError(
            f"The feature {name!r} holds numbers, but also {cells.iloc[0]!r} on line "
            f"{cells.index[0]}. Mend that, or write C({name}) if the numbers are codes."
        )
    values, counts = numbers[filled], claims.counts[filled]
    if _is_serial(values, claims.reported[filled]):
        raise _an_id(name)
    cuts = np.unique(values)[1:]
    if len(cuts) >= BANDS:
        inner = np.quantile(
            values, np.arange(1, BANDS) / BANDS, weights=counts, method="inverted_cdf"
        )
        # Each band ends with its quantile, so that a very common value does not swallow the rest.
        cuts = np.unique(cuts[np.minimum(np.searchsorted(cuts, inner, "right"), len(cuts) - 1)])
    if not len(cuts):
        raise InputError(
            f"The feature {name!r} is the same number for all known claims. Leave it out."
        )
    band = np.searchsorted(cuts, values, "right")
    means = np.bincount(band, counts * values) / np.bincount(band, counts)
    ends = pd.Series(values).groupby(band).agg(["min", "max"]).to_numpy()
    levels = [f"{low:.10g}" if low == high else f"{low:.10g} to {high:.10g}" for low, high in ends]
    sd = np.sqrt(np.cov(means, fweights=np.bincount(band, counts).astype(np.int64), ddof=0))
    return Term(
        name,
        NUMBER,
        mention.parts,
        tuple(levels),
        tuple(means.tolist()),
        tuple(cuts.tolist()),
        float(sd),
    )


def _is_serial(values: np.ndarray, reported: np.ndarray) -> bool:
    """Whole numbers that never repeat, and that fill their range or rise with the dates."""
    if (values % 1).any() or not FEWEST_FOR_AN_ID <= len(values) == len(np.unique(values)):
        return False
    ranks = pd.DataFrame({"value": values, "reported": reported}).corr("spearman")
    return bool(np.ptp(values) < 3 * len(values) or abs(ranks.iloc[0, 1]) > 0.8)


def _an_id(name: str) -> InputError:
    return InputError(
        f"Nearly every claim has its own value of {name!r}, so it looks like an id or a date, and "
        "not a feature. Leave it out."
    )
