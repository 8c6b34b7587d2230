"""A reserve for each line of business or region, and their total."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import pandas as pd

from bayes_ibnr.predict.flows import added_flows
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.tasks import Executor, Failure, run_tasks
from bayes_ibnr.workflow.reserve import Reserve
from bayes_ibnr.workflow.segments import coupled_orders


def reserve_segments(
    whole: Callable[[], Reserve],
    segments: Mapping[str, Callable[[], Reserve]],
    by: str,
    executor: Executor,
    progress: bool | None,
) -> Reserve:
    """The whole is reserved too: its spread tells how the segments move together."""
    tasks: dict[str | None, Callable[[], Reserve]] = {None: whole}
    tasks |= segments.items()
    results = dict(run_tasks(tasks, executor=executor, label="Segments", progress=progress))
    for name, result in results.items():
        if isinstance(result, Failure):
            subject = "The whole" if name is None else f"The segment {name!r}"
            raise InputError(f"{subject} has no reserve, so there is no total. {result.message}")
    overall, parts = results[None], {name: results[name] for name in segments}
    draws = [part.distribution().draws for part in parts.values()]
    orders, correlation = coupled_orders(
        draws, overall.distribution().std, overall.provenance["seed"]
    )
    parts = {
        name: replace(part, flows=part.flows.reordered(order))
        for (name, part), order in zip(parts.items(), orders, strict=True)
    }
    return replace(
        overall,
        flows=added_flows([part.flows for part in parts.values()]),
        provenance=overall.provenance | {"by": by},
        notes=(),
        history=pd.concat(part.history for part in parts.values())
        .groupby(level=0)
        .sum(min_count=1),
        method_text=(
            f"Each {by} has its own reserve. Their errors are joined with one correlation, "
            f"{correlation:.2f}, so that the total is no surer than a reserve of the whole, whose "
            f"mean is {overall.distribution().mean:,.0f}. For the whole: {overall.method_text}"
        ),
        segments=parts,
    )
