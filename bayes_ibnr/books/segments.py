"""A prediction for each line of business or region, and their total."""

from typing import Any

import pandas as pd

from bayes_ibnr.books.base import Book, SegmentResults, Task
from bayes_ibnr.predict.copula import (
    Correlation,
    common_correlation,
    correlation_matrix,
    matched_orders,
)
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.tasks import Executor, Failure, run_tasks


def check_unsegmented(executor: Executor, correlation: Correlation | None = None) -> None:
    if executor is not None:
        raise InputError("One fit runs in one process. An executor needs --by (by=).")
    if correlation is not None:
        raise InputError("A correlation joins segments, so it needs --by (by=).")


def predict_segments(
    book: Book, by: str, executor: Executor, correlation: Correlation | None = None
) -> Any:
    if book.options.features is not None:
        raise InputError(f"Give features or --by (by=), and not both. Add (1|{by}) to the formula.")
    quiet = book.with_options(progress=False)
    jobs = quiet.segment_tasks(by)
    # The whole is fitted too, because its variance tells how the segments move together.
    tasks: dict[str | None, Task] = {None: quiet.task()}
    tasks |= {name: job for name, job in jobs.items() if not isinstance(job, Failure)}
    done = run_tasks(tasks, executor=executor, label="Segments", progress=book.options.progress)
    results: dict[Any, Any] = {**jobs, **dict(done)}
    whole = results.pop(None)
    failures = {name: r.message for name, r in results.items() if isinstance(r, Failure)}
    segments = {name: result for name, result in results.items() if name not in failures}
    if not segments:
        name, why = next(iter(failures.items()))
        raise InputError(f"No segment could be fitted. For {name!r}: {why}")
    draws = [segment.outstanding().draws for segment in segments.values()]
    stated = correlation is not None
    if not stated and not isinstance(whole, Failure):
        # Segments that failed take their share of the whole's standard deviation with them.
        fitted = sum(sample.mean() for sample in draws) / (whole.outstanding().mean or 1)
        share = min(fitted, 1) if failures else 1
        correlation = common_correlation(draws, share * whole.outstanding().std)
    matrix = correlation_matrix(0.0 if correlation is None else correlation, list(segments))
    orders = matched_orders(draws, matrix, book.options.seed)
    mean = (matrix.sum() - len(matrix)) / max(matrix.size - len(matrix), 1)
    segments = {
        name: segment.reordered(order)
        for (name, segment), order in zip(segments.items(), orders, strict=True)
    }
    total = book.total(SegmentResults(by, whole, segments, failures, float(mean)))
    if stated:
        names = list(segments)
        total.provenance["stated_correlation"] = pd.DataFrame(matrix, names, names).to_dict()
    return total
