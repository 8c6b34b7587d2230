"""`study`: fitting many simulated books by several methods, and scoring each against its truth."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from bayes_ibnr.api.prior_books import books_from_prior, with_fixed_centres
from bayes_ibnr.books.counts import CountBook
from bayes_ibnr.books.estimation import fit_problem
from bayes_ibnr.books.options import check_options
from bayes_ibnr.data.simulation import Simulation, simulate
from bayes_ibnr.models.base import Problem
from bayes_ibnr.models.catalogue import METHODS, ModelLike, choose_model
from bayes_ibnr.models.parts.user_function import user_function
from bayes_ibnr.predict import chain_ladder
from bayes_ibnr.predict.chain_ladder import BASELINES
from bayes_ibnr.predict.ibnr import IBNR
from bayes_ibnr.predict.scores import score
from bayes_ibnr.reading.readers import read_claims
from bayes_ibnr.results.study import RANK, Study
from bayes_ibnr.support.batching import in_lockstep
from bayes_ibnr.support.errors import InputError, check_choice, check_whole
from bayes_ibnr.support.files import PathLike, paths_of
from bayes_ibnr.support.limits import MAX_BATCH, MAX_HORIZON_DAYS, MAX_REPLICATIONS, MAX_SEED
from bayes_ibnr.support.runtime import computing, on_accelerator
from bayes_ibnr.support.tasks import Executor, Failure, attempt, checkpoint, resumed
from bayes_ibnr.support.version import versions

_COLUMNS = ["outcome", "mean", "sd", "5%", "95%", "error", "inside_50", "inside_90", "width"]
_COLUMNS += ["crps", "pit", "converged"]
ACCELERATOR_BATCH = 32
PRIOR_TEMPLATE = {"periods": 52, "claims_per_period": 40}

Scores: TypeAlias = dict[str, dict[str, Any]]  # of one book, by method
Simulator: TypeAlias = Callable[..., Simulation] | Mapping[str, Any]


def study(
    make: Simulator | Literal["prior"],
    *,
    like: Simulator | None = None,
    replications: int = 200,
    methods: Sequence[str] = ("em", "laplace"),
    model: ModelLike | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    horizon_days: int | None = None,
    period: str | None = None,
    draws: int = 1000,
    chains: int = 4,
    seed: int = 0,
    device: str | None = None,
    batch: int | None = None,
    checkpoints: PathLike | None = None,
    executor: Executor = None,
    progress: bool | None = None,
) -> Study:
    """Fit many simulated books by each method, and score the predictions against the truth.

    Args:
        make: The arguments of `simulate`, or a function of a seed that returns what it does.
            With "prior", each book's parameters and claims are drawn from the model's own prior.
        like: With "prior", a simulator whose first book gives the periods and the priors' centres.
        methods: Those of `fit`, and the chain-ladder baselines "mack" and "odp".
        model: As for `fit`. With EM or its bootstrap among the methods, it is "joint" by default.
        vary: One argument of the simulator with its values, such as {"periods": [26, 104]}.
        seed: Of the first book; the others follow it. Each book's fits use its seed.
        device: As for `fit`.
        batch: The books whose fits share each call of a compiled program. By default there are
            32 on an accelerator, and 1 on a CPU, where batches are slower.
        checkpoints, executor: As for `backtest`.
    """
    check_whole("replications", replications, 2, MAX_REPLICATIONS)
    check_whole("seed", seed, 0, MAX_SEED - replications)
    if horizon_days is not None:
        check_whole("The horizon", horizon_days, 1, MAX_HORIZON_DAYS)
    shared = {"period": period, "draws": draws, "chains": chains, "device": device}
    options = _options_by_method(methods, model, shared | {"progress": False})
    varied, settings = _settings(vary)
    from_prior = isinstance(make, str) and make == "prior"
    if (vary if from_prior else like) is not None:
        raise InputError('`like` goes only with "prior", and `vary` only with a simulator.')
    source: Any = (PRIOR_TEMPLATE if like is None else like) if from_prior else make
    simulator: Callable[..., Any] = (
        partial(_simulated, source) if isinstance(source, Mapping) else user_function(source)
    )
    if batch is None:
        with computing(device):
            batch = min(ACCELERATOR_BATCH, replications) if on_accelerator() else 1
    batch = check_whole("batch", batch, 1, MAX_BATCH)
    seeds = range(seed, seed + replications)
    if from_prior:
        options, drawn = _from_prior(simulator(seed), options, seeds)
    tasks, stores = {}, {}
    for place, setting in enumerate(settings):
        makers = {
            own: partial(copy, drawn[own]) if from_prior else partial(simulator, own, **setting)
            for own in seeds
        }
        # Wrong options are refused once, here, and not by every fit.
        first = simulator(seed, **setting)
        models = [book_for(first, given).fingerprint() for given in options.values()]
        for chunk in (seeds[start : start + batch] for start in range(0, replications, batch)):
            books = {own: makers[own] for own in chunk}
            tasks[place, chunk] = partial(replicate_together, books, options, horizon_days, batch)
            if checkpoints is not None:
                data = [_digest(make_book()) for make_book in books.values()]
                deciding = data, list(options), models, horizon_days, batch
                stores[place, chunk] = checkpoint(checkpoints, str(chunk[0]), *deciding)
    results, notes = resumed(tasks, stores, executor, progress, "Study")
    by_book = _tabulated(results, settings, list(options))
    spec = next(iter(options.values()))["model"]
    provenance = shared | {
        "simulator": dict(source)
        if isinstance(source, Mapping)
        else getattr(source, "__name__", ""),
        "from_prior": from_prior,
        "batch": batch,
        "model": spec.settings(),
        "replications": replications,
        "seed": seed,
        "horizon_days": horizon_days,
        "versions": versions(),
    }
    kept, inputs = tuple(stores.values()), paths_of(model, spec)
    return Study(by_book, varied, provenance, kept, tuple(notes), inputs)


def _from_prior(
    like: Simulation, options: dict[str, dict[str, Any]], seeds: range
) -> tuple[dict[str, dict[str, Any]], dict[int, Simulation]]:
    """Return the methods' options with the priors fixed, and the book of each seed."""
    template = book_for(like, next(iter(options.values())))
    problem = Problem(template.known[1], template.options.model)
    problem = replace(problem, settings=with_fixed_centres(problem))
    fixed = {"model": problem.settings, "period": problem.snapshot.period}
    books = dict(zip(seeds, books_from_prior(problem, seeds), strict=True))
    return {method: given | fixed for method, given in options.items()}, books


def _digest(book: Simulation) -> tuple[int, str]:
    return int(pd.util.hash_pandas_object(book.claims).sum()), book.valuation_date


def _tabulated(
    results: Mapping[tuple[int, range], list[Scores] | Failure],
    settings: list[dict[str, Any]],
    methods: list[str],
) -> pd.DataFrame:
    rows = []
    for (place, seeds), found in results.items():
        for (row, seed), method in itertools.product(enumerate(seeds), methods):
            scores = (
                {"failure": found.message} if isinstance(found, Failure) else found[row][method]
            )
            rows.append({**settings[place], "method": method, "seed": seed, **scores})
    numbers = [*_COLUMNS, *sorted({name for row in rows for name in row if name.startswith(RANK)})]
    table = pd.DataFrame(rows, columns=[*settings[0], "method", "seed", *numbers, "failure"])
    return table.astype(dict.fromkeys(numbers, float))


def _simulated(arguments: Mapping[str, Any], seed: int, **setting: Any) -> Simulation:
    return simulate(**{**arguments, **setting, "seed": seed})


def _options_by_method(
    methods: Sequence[str], model: ModelLike | None, shared: dict[str, Any]
) -> dict[str, dict[str, Any]]:
    if isinstance(methods, str) or not methods:
        raise InputError(f"methods must be a list, such as ['em', 'nuts']; got {methods!r}.")
    for method in methods:
        check_choice("A method", method, (*METHODS, *BASELINES))
    if model is None and {"em", "bootstrap"} & set(methods):
        model = "joint"
    spec = choose_model(model, None)[0]
    return {
        method: shared | {"model": spec, "method": None if method in BASELINES else method}
        for method in methods
    }


def _settings(vary: Mapping[str, Sequence[Any]] | None) -> tuple[str | None, list[dict[str, Any]]]:
    if vary is None:
        return None, [{}]
    if not isinstance(vary, Mapping) or len(vary) != 1 or not len(*vary.values()):
        raise InputError("vary takes one setting and its values, such as {'periods': [26, 104]}.")
    ((name, values),) = vary.items()
    return name, [{name: value} for value in dict.fromkeys(values)]


def book_for(simulation: Simulation, options: Mapping[str, Any]) -> CountBook:
    # Naming the columns saves the search for them, which takes as long as a fit by EM.
    usual = {"occurrence_date", "report_date"} == set(simulation.claims)
    named: Any = (
        {"occurrence": "occurrence_date", "report": "report_date", "shape": "claims"}
        if usual
        else {}
    )
    claims = read_claims(simulation.claims, **named)
    checked = check_options(claims, valuation_date=simulation.valuation_date, **options)
    return CountBook(claims=claims, options=checked)


def replicate_together(
    books: Mapping[int, Callable[[], Simulation]],
    methods: Mapping[str, Mapping[str, Any]],
    horizon_days: int | None,
    batch: int,
) -> list[Scores]:
    """Simulate and score the books of these seeds, whose fits share their calls if `batch` > 1."""
    jobs = [partial(_replicate, make, seed, methods, horizon_days) for seed, make in books.items()]
    if batch == 1:
        return [job() for job in jobs]
    with computing(next(iter(methods.values()))["device"]):
        found = in_lockstep([partial(attempt, job) for job in jobs], batch)
    return [
        {method: {"failure": one.message} for method in methods}
        if isinstance(one, Failure)
        else one
        for one in found
    ]


def _replicate(
    make: Callable[[], Simulation],
    seed: int,
    methods: Mapping[str, Mapping[str, Any]],
    horizon_days: int | None,
) -> Scores:
    """`methods` holds each one's options, which differ only in the method."""
    simulation = make()
    truth = simulation.true_ibnr(**({"horizon_days": horizon_days} if horizon_days else {}))
    book = book_for(simulation, next(iter(methods.values())))
    snapshot = book.known[1]
    problem = Problem(
        snapshot, book.options.model, undated=book.claims.latest_reports(snapshot.valuation)
    )

    def scored(method: str) -> dict[str, Any]:
        ranks, converged = {}, True
        if method in chain_ladder.BASELINES:
            seeded = book.with_options(seed=seed).with_grains(None, snapshot.valuation)
            every = seeded.baselines(snapshot.valuation, horizon_days or MAX_HORIZON_DAYS)
            draws = np.asarray(next(d for name, d in every.items() if name.startswith(method)))
        else:
            fitted = fit_problem(problem, replace(book.options, method=method, seed=seed))
            # Ranks on books from a prior test a posterior, which a stack of two models is not.
            own = fitted.forecast.without_guard if simulation.parameters else fitted.forecast
            draws = IBNR(own, seed, horizon_days).draws
            converged = fitted.diagnostics.converged
            ranks = {
                RANK + name: float((fitted.parameters[name] < true).mean())
                for name, true in simulation.parameters.items()
                if np.size(fitted.parameters.get(name, ())) > 1
            }
        found = score(draws, truth) | ranks
        return found | {"width": found["95%"] - found["5%"], "converged": converged, "failure": ""}

    results = {method: attempt(partial(scored, method)) for method in methods}
    return {
        method: {"outcome": truth, "failure": found.message}
        if isinstance(found, Failure)
        else found
        for method, found in results.items()
    }
