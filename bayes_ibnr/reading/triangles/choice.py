"""Step 3, continued: which of a file's series serve as the counts, or as the amounts."""

import re
from typing import NamedTuple

import numpy as np

from bayes_ibnr.reading.columns.unused import ask_about_money
from bayes_ibnr.reading.columns.vocabulary import all_words, kind_in, phrases, says
from bayes_ibnr.reading.options import ReadOptions
from bayes_ibnr.reading.triangles.block import UNNAMED
from bayes_ibnr.reading.triangles.measures import (
    BULK,
    CASE,
    COUNT,
    FACTORS,
    INCURRED,
    PAID,
    PREMIUM,
    REPORTED,
    Series,
    measure_in,
)
from bayes_ibnr.support.errors import InputError

LIKE_INCURRED = (0.8, 8.0)  # times the paid amounts, in sum
_OPTIONS = {PAID: "amount", INCURRED: "incurred", PREMIUM: "premium", COUNT: "count"}
_MEASURE_WORDS = phrases(
    *("paid", "incurred", "report", "premium", "case reserve", "reserve", "bulk", "counted"),
    *("value", "money", "cumulative", "incremental"),
) | {"claim", "earned", "written"}


class HoldsMoneyError(InputError):
    """A triangle of amounts, where counts were asked for."""


class ChosenSeries(NamedTuple):
    """The series by measure. The first is the one that is projected."""

    series: dict[str, Series]
    notes: list[str]


def choose_counts(found: list[Series], options: ReadOptions) -> ChosenSeries:
    source = found[0].block.table.name
    chosen = _named(found, options.count) or _counts_among(found, options)
    if chosen is None:
        candidates = _untitled(found) or found[: options.shape == "triangle"]
        chosen = _only(candidates, COUNT)
        evidence = None if chosen is None else _sign_of_money(chosen)
        if chosen is None or (evidence and options.shape != "triangle"):
            raise _no_counts(found, source, evidence)
    _check_develops(chosen)
    return ChosenSeries({COUNT: chosen}, _unused(found, [chosen]))


def _sign_of_money(series: Series) -> str | None:
    named = measure_in(series.file_title) in (PAID, INCURRED, CASE)
    return series.sign_of_money or ("its name" if named else None)


def _no_counts(found: list[Series], source: str, evidence: str | None) -> InputError:
    money = [series for series in found if series.measure in (PAID, INCURRED, CASE, REPORTED)]
    if not (evidence or money):
        return InputError(
            f"{source} has no counts of reported claims: {_listed(found)}. If one of those is such "
            "a count, name it with --count (count= in Python)."
        )
    return HoldsMoneyError(
        f"By {evidence or f'its title {money[0].name!r}'}, {source} is a triangle of amounts of "
        "money, and not of claim counts. Give it to `reserve`. If it does hold counts, pass "
        "--shape triangle, and name their column with --count."
    )


def _counts_among(found: list[Series], options: ReadOptions) -> Series | None:
    counts = [series for series in found if series.measure == COUNT] or [
        series for series in found if series.measure == REPORTED and not _is_incurred(series, found)
    ]
    return _only(counts, COUNT)


def _is_incurred(reported: Series, found: list[Series]) -> bool:
    """Return whether "Reported" is money. Incurred amounts lie a little above the paid ones."""
    if reported.sign_of_money:
        return True
    paid = [series for series in found if series.measure == PAID]
    if not paid or any(series.measure == INCURRED for series in found):
        return False
    # The largest values are compared, as the paid ones may be increments.
    ratios = [reported.known.max(initial=0) / series.known.max(initial=1) for series in paid]
    return any(LIKE_INCURRED[0] < ratio < LIKE_INCURRED[1] for ratio in ratios) or any(
        series.measure == COUNT for series in found
    )


def holds_amounts(found: list[Series]) -> bool:
    """Return whether the titles or the numbers show that there are amounts, and not only counts."""
    titled = any(series.measure in (PAID, INCURRED, CASE) for series in found)
    return titled or any(map(_sign_of_money, _untitled(found)))


def choose_amounts(found: list[Series], options: ReadOptions) -> ChosenSeries:
    stated = {role: _named(found, getattr(options, option)) for role, option in _OPTIONS.items()}
    # What is stated to be a count or a premium is no loss, whatever its title says.
    unstated = [series for series in found if series not in (stated[COUNT], stated[PREMIUM])]

    def measuring(*measures: str) -> list[Series]:
        return [series for series in unstated if series.measure in measures]

    incurred = measuring(INCURRED) + [s for s in measuring(REPORTED) if _is_incurred(s, found)]
    main, measure, notes = _main_series(found, incurred, options)
    rivals = [series for series in measuring(PAID) if series is not main]
    chosen = {measure: main}
    others = {
        INCURRED: incurred if measure == PAID else [],
        CASE: measuring(CASE) if measure == PAID else [],
        BULK: measuring(BULK),
        PREMIUM: measuring(PREMIUM),
        COUNT: measuring(COUNT)
        or [s for s in measuring(REPORTED) if s not in incurred and main.measure != REPORTED],
    }
    for role, candidates in others.items():
        candidates = [series for series in candidates if series not in (main, stated[INCURRED])]
        if partner := stated.get(role) or _partner(main, candidates, role, rivals):
            chosen.setdefault(role, partner)
    _check_develops(main, chosen.get(INCURRED, main))
    if INCURRED in chosen and BULK not in chosen and _is_part_2(chosen[INCURRED]):
        notes.append("Part 2 of Schedule P includes bulk reserves, so it is no case incurred.")
        if measure == PAID and not options.incurred:
            del chosen[INCURRED]
            notes[-1] += " It was left out. To use it, add Part 4."
    if INCURRED in chosen:
        chosen.pop(CASE, None)
    else:
        chosen.pop(BULK, None)
    return ChosenSeries(chosen, notes + _unused(found, list(chosen.values())))


def _check_develops(*chosen: Series) -> None:
    for series in chosen:
        if series.is_margin:
            raise InputError(
                f"{series.name!r} has one number for each row of the triangle, which shows no "
                "development. Give it as a triangle of its own, or choose another."
            )


def _is_part_2(series: Series) -> bool:
    return bool(re.search(r"(?i)schedule p\W+part 2", " ".join(series.titles)))


def _main_series(
    found: list[Series], incurred: list[Series], options: ReadOptions
) -> tuple[Series, str, list[str]]:
    """Return the paid amounts, or else the incurred; its measure; and what was assumed."""
    if main := _named(found, options.amount):
        return main, options.measure or (INCURRED if main in incurred else PAID), []
    by_measure = {
        PAID: [series for series in found if series.measure == PAID],
        INCURRED: [named] if (named := _named(found, options.incurred)) else incurred,
    }
    untitled = [series for series in _untitled(found) if series not in by_measure[INCURRED]]
    if options.measure:
        candidates = by_measure[options.measure] or untitled or found[:1]
        return _only(candidates, PAID) or found[0], options.measure, []
    if main := _only(by_measure[PAID], PAID):
        if not main.block.wide:
            ask_about_money(main.block.table, main.column, main.block.values, "--amount")
        return main, PAID, []
    if not (main := _only(untitled, PAID)):
        lone = [series for series in found if series.measure == REPORTED]
        if main := _only(by_measure[INCURRED] or lone, INCURRED):
            return main, INCURRED, []
    named_as = main and measure_in(main.file_title)
    if main is None or named_as in (CASE, FACTORS, COUNT):
        what = f"by its name it holds {named_as}s" if main else _listed(found)
        raise InputError(
            f"{found[0].block.table.name} has no paid or incurred amounts: {what}. If that is "
            "wrong, name them with --amount, or say what they are with --measure."
        )
    if named_as == INCURRED and not by_measure[INCURRED]:
        return main, INCURRED, ["Only the file's name says that it holds incurred amounts."]
    note = (
        "No title says what the amounts are, so they were taken as paid. If they are incurred "
        "amounts, pass --measure incurred."
    )
    return main, PAID, [note] * (named_as != PAID)


def _untitled(found: list[Series]) -> list[Series]:
    """Return the untitled series. A name such as "value" is preferred to an unknown one."""
    untitled = [series for series in found if series.measure is None]
    plain = [
        series
        for series in untitled
        if (series.column == UNNAMED and not series.label)
        or says(series.name, "value", "money", "count", "ratio")
    ]
    return plain or (untitled if len(found) == 1 else [])


def _named(found: list[Series], name: str | None) -> Series | None:
    """Find a series by a column's name, or by words of a block's title."""
    if name is None:
        return None
    words = set(all_words(name))
    matching = [series for series in found if series.name.lower() == name.lower()] or [
        series for series in found if words and words <= set(all_words(" ".join(series.titles)))
    ]
    if len(matching) > 1:
        matching = [series for series in matching if series.measure in (PAID, None)] or matching
    if len(matching) != 1:
        listed = ", ".join(repr(series.name) for series in found)
        raise InputError(f"There is no column or block {name!r}. Choose from {listed}.")
    return matching[0]


def _qualifiers(series: Series) -> set[str]:
    """Return the words that say which business or which basis a series is of, such as "net"."""
    titles = series.titles if series.column == UNNAMED else [series.name, *series.block.titles]
    return set(all_words(" ".join(titles))) - _MEASURE_WORDS


def _only(candidates: list[Series], role: str) -> Series | None:
    """One measure may stand twice, as totals and as increments, or beside a part such as ALAE."""
    candidates = [s for s in candidates if not says(s.name, "component")] or candidates
    if len({frozenset(_qualifiers(series)) for series in candidates}) == 1:
        candidates = [s for s in candidates if kind_in(s.name) != "incremental"] or candidates
    if len(candidates) > 1:
        names = " and ".join(
            repr(" ".join(series.titles[:3]) or series.name) for series in candidates
        )
        sheets = " A workbook's sheet is chosen with --sheet." * (
            len({id(series.block) for series in candidates}) > 1
        )
        option = _OPTIONS[role]
        raise InputError(
            f"{names} could each be the {role}. Name the right one with --{option} ({option}= in "
            f"Python).{sheets}"
        )
    return candidates[0] if candidates else None


def _partner(
    main: Series, candidates: list[Series], role: str, rivals: list[Series]
) -> Series | None:
    """Return the series that is of the same business and on the same basis as the main one."""
    ours = _qualifiers(main)
    theirs = {word for rival in rivals for word in _qualifiers(rival)} - ours
    bases = {"gross", "net"} - ours if ours & {"gross", "net"} else set()
    if role in (INCURRED, CASE, BULK):
        # Beside a gross and a net paid, an incurred that says nothing goes with the gross.
        needed = ours & {"net"} if rivals else set()
        candidates = [
            series
            for series in candidates
            if needed <= _qualifiers(series) and not _qualifiers(series) & (theirs | bases)
        ]

    def fit(series: Series) -> tuple[int, ...]:
        words = set(all_words(series.name))
        return (
            not says(series.name, "component"),
            len(_qualifiers(series) & ours),
            role == PREMIUM and "net" in words and "gross" not in ours,
            "written" not in words,
            kind_in(series.name) != "incremental",
        )

    best = [series for series in candidates if fit(series) == max(map(fit, candidates))]
    return _only(best, role) if role in _OPTIONS else next(iter(best), None)


def _listed(found: list[Series]) -> str:
    return "; ".join(f"{series.name!r} holds {_plural(series.measure)}" for series in found[:8])


def _plural(measure: str | None) -> str:
    if measure is None:
        return "unnamed numbers"
    return measure + "s" * measure.endswith(("reserve", "count"))


def _unused(found: list[Series], used: list[Series]) -> list[str]:
    names = [series.name for series in found if series not in used and np.any(series.known)]
    return [f"These columns or blocks of the triangle were not used: {names}."] if names else []
