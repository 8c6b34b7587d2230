"""Adding up the reserves of several lines, under a stated correlation."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_ibnr.data.calendar import Resolution, grain_labels
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.inference.diagnostics import Diagnostics
from bayes_ibnr.predict.copula import Correlation, correlation_matrix, matched_orders
from bayes_ibnr.predict.flows import WHOLE, added_flows
from bayes_ibnr.predict.terms import Terms
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.version import versions
from bayes_ibnr.workflow.reserve import ReserveRecord


def combined(
    lines: Mapping[str, ReserveRecord], correlation: Correlation, seed: int
) -> ReserveRecord:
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
    return ReserveRecord(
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


def added_histories(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """A column that some line lacks would understate the total, so it is left out."""
    return pd.concat(tables, join="inner").groupby(level=0).sum(min_count=1)


def _check_alike(lines: Mapping[str, ReserveRecord]) -> None:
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


def _on_one_grid(lines: list[ReserveRecord]) -> list[ReserveRecord]:
    """Lines of different kinds add up as totals, and those of different grains by year."""
    if len({tuple(line.flows.parts) for line in lines}) > 1:
        totals = [np.sum(list(line.flows.parts.values()), 0) for line in lines]
        lines = [
            replace(line, flows=replace(line.flows, parts={WHOLE: total}))
            for line, total in zip(lines, totals, strict=True)
        ]
    return lines if len({_spelling(line) for line in lines}) == 1 else list(map(_by_year, lines))


def _spelling(line: ReserveRecord) -> str:
    return line.flows.origin_labels[0].translate(str.maketrans("123456789", "0" * 9))


def _by_year(line: ReserveRecord) -> ReserveRecord:
    year, flows = Resolution("year"), line.flows
    labels = grain_labels(year.start(flows.origins), year)
    history = line.history.rename(dict(zip(flows.origin_labels, labels, strict=True)))
    return replace(line, flows=replace(flows, origin_labels=labels), history=history)
