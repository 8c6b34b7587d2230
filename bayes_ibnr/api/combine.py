"""`combine`: adding up the reserves of several lines, under a stated correlation."""

import os
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayes_ibnr.data.calendar import Resolution, grain_labels
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.inference.diagnostics import Diagnostics
from bayes_ibnr.predict.copula import Correlation, correlation_matrix, matched_orders
from bayes_ibnr.predict.exhibit import added_histories
from bayes_ibnr.predict.flows import WHOLE, added_flows
from bayes_ibnr.predict.terms import Terms
from bayes_ibnr.results.loading import file_at, load
from bayes_ibnr.results.reserve import Reserve
from bayes_ibnr.support.errors import InputError, check_whole
from bayes_ibnr.support.files import PathLike
from bayes_ibnr.support.limits import MAX_SEED
from bayes_ibnr.support.version import versions


def combine(
    reserves: Mapping[str, Reserve | PathLike], *, correlation: Correlation, seed: int = 0
) -> Reserve:
    """Add up the reserves of several lines at one valuation date.

    Args:
        reserves: Each line's name, with its reserve or the file or folder in which that is saved.
        correlation: One number for every pair of lines, or a matrix.
    """
    if not isinstance(reserves, Mapping) or len(reserves) < 2:
        raise InputError("combine needs at least two reserves, each with its line's name.")
    lines, paths = {}, []
    for name, given in reserves.items():
        line = getattr(given, "new", given)
        if isinstance(line, str | os.PathLike):
            paths.append(file_at(line).absolute())
            line = load(line)
        if not isinstance(line, Reserve):
            raise InputError(f"{name!r} is no reserve. Give the results of `reserve`.")
        lines[str(name)] = line
    total = _combined(lines, correlation, check_whole("seed", seed, 0, MAX_SEED))
    inputs = (*paths, *(path for line in lines.values() for path in line.inputs))
    return replace(total, inputs=inputs)


def _combined(lines: Mapping[str, Reserve], correlation: Correlation, seed: int) -> Reserve:
    """The lines are sorted by name, so that no result depends on their order."""
    _check_alike(lines)
    names = list(lines)
    matrix, places = correlation_matrix(correlation, names), np.argsort(names)
    matrix, lines = matrix[np.ix_(places, places)], dict(sorted(lines.items()))
    orders = matched_orders([line.outstanding().draws for line in lines.values()], matrix, seed)
    lines = {
        name: line.reordered(order)
        for (name, line), order in zip(lines.items(), orders, strict=True)
    }
    alike = _on_one_grid(list(lines.values()))
    first, pairs = alike[0], matrix[np.triu_indices(len(lines), 1)]
    # A term in which the lines differ is stated only by each of them.
    terms = {
        name: first.terms[name] if all(s.terms[name] == first.terms[name] for s in alike) else unset
        for name, unset in Terms().to_dict().items()
    }
    terms["limit"] = terms["limit"] if terms["retention"] is not None else None
    return Reserve(
        valuation=first.valuation,
        flows=added_flows([line.flows for line in alike]),
        terms=terms,
        diagnostics=Diagnostics(True, "Each line has its own fit, and its own diagnostics."),
        rows=Rows(sum(line.rows.used for line in alike), first.rows.set_aside[:0]),
        provenance={
            "by": "line",
            "method": ", ".join(sorted({line.provenance["method"] for line in alike})),
            "correlation": float(pairs.mean()),
            "correlations": matrix.tolist(),
            "seed": seed,
            "versions": versions(),
        },
        notes=(),
        method_text="The lines are joined by a Gaussian copula with the stated correlation.",
        history=added_histories([line.history for line in alike]),
        segments=lines,
    )


def _check_alike(lines: Mapping[str, Reserve]) -> None:
    aspects = {
        "valuation date": lambda line: line.valuation_date,
        "discounting": lambda line: (line.terms["discount"], line.terms["yield_curve"]),
        "period of cash flows": lambda line: list(dict.fromkeys(line.flows.step_labels))[:2],
        "measure": lambda line: "incurred" if line.of_incurred else line.part_names[-1],
    }
    (name, first), *others = lines.items()
    for aspect, value_of in aspects.items():
        for other, line in others:
            if str(value_of(line)) != str(value_of(first)):
                raise InputError(
                    f"The reserves {name!r} and {other!r} differ in their {aspect}: "
                    f"{value_of(first)} and {value_of(line)}. Reserve them on one basis."
                )


def _on_one_grid(lines: list[Reserve]) -> list[Reserve]:
    """Lines of different kinds add up as totals, and those of different grains by year."""
    if len({tuple(line.flows.parts) for line in lines}) > 1:
        totals = [np.sum(list(line.flows.parts.values()), 0) for line in lines]
        lines = [
            replace(line, flows=replace(line.flows, parts={WHOLE: total}))
            for line, total in zip(lines, totals, strict=True)
        ]
    return lines if len({_spelling(line) for line in lines}) == 1 else list(map(_by_year, lines))


def _spelling(line: Reserve) -> str:
    return line.flows.origin_labels[0].translate(str.maketrans("123456789", "0" * 9))


def _by_year(line: Reserve) -> Reserve:
    year, flows = Resolution("year"), line.flows
    labels = grain_labels(year.start(flows.origins), year)
    history = line.history.rename(dict(zip(flows.origin_labels, labels, strict=True)))
    return replace(line, flows=replace(flows, origin_labels=labels), history=history)
