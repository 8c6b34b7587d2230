"""A prediction for each line of business or region, and their total."""

from typing import Any

import numpy as np

from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.tasks import Executor, Failure, run_tasks
from bayes_ibnr.workflow.books.base import Book, SegmentResults, Task


def predict(book: Book, by: str | None = None, executor: Executor = None) -> Any:
    """Predict the whole book, or each of its segments and their total."""
    if by is None:
        if executor is not None:
            raise InputError("One fit runs in one process. An executor needs --by (by=).")
        return book.task()()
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
    correlation = 0.0
    if not isinstance(whole, Failure):
        # Segments that failed take their share of the whole's standard deviation with them.
        fitted = sum(sample.mean() for sample in draws) / (whole.outstanding().mean or 1)
        share = min(fitted, 1) if failures else 1
        correlation = _matching_correlation(draws, share * whole.outstanding().std)
    orders = coupled_orders(draws, correlation, book.options.seed)
    segments = {
        name: segment.reordered(order)
        for (name, segment), order in zip(segments.items(), orders, strict=True)
    }
    return book.total(SegmentResults(by, whole, segments, failures, correlation))


def _matching_correlation(draws: list[np.ndarray], sd: float) -> float:
    """The common correlation, from 0 to 1, that gives the total this standard deviation."""
    size = min(map(len, draws))
    sds = np.std([sample[:size] for sample in draws], axis=1)
    independent, comonotonic = sds @ sds, sds.sum() ** 2
    return float(np.clip((sd**2 - independent) / max(comonotonic - independent, 1e-12), 0, 1))


def coupled_orders(draws: list[np.ndarray], correlation: float, seed: int) -> list[np.ndarray]:
    """Order each segment's draws by a Gaussian copula."""
    size, rng = min(map(len, draws)), np.random.RandomState(seed)
    common, orders = rng.normal(size=size), []
    for sample in draws:
        scores = np.sqrt(correlation) * common + np.sqrt(1 - correlation) * rng.normal(size=size)
        orders.append(np.argsort(sample[:size], kind="stable")[scores.argsort().argsort()])
    return orders
