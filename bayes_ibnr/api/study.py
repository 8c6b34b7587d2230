"""`study`."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from bayes_ibnr.api.results import Study, public
from bayes_ibnr.data.simulation import Simulation, simulate
from bayes_ibnr.models.catalogue import METHODS, ModelLike, choose_model
from bayes_ibnr.models.parts.user_function import user_function
from bayes_ibnr.predict.chain_ladder import BASELINES
from bayes_ibnr.support.checkpoints import checkpoint, resumed
from bayes_ibnr.support.errors import InputError, check_choice, check_whole
from bayes_ibnr.support.files import PathLike, paths_of
from bayes_ibnr.support.limits import MAX_HORIZON_DAYS, MAX_REPLICATIONS, MAX_SEED
from bayes_ibnr.support.tasks import Executor, Failure
from bayes_ibnr.support.version import versions
from bayes_ibnr.workflow.study import StudyRecord, book_for, replicate

_COLUMNS = ["outcome", "mean", "sd", "5%", "95%", "error", "inside_50", "inside_90", "width"]
_COLUMNS += ["crps", "pit", "converged"]


def study(
    make: Callable[..., Simulation] | Mapping[str, Any],
    *,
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
    checkpoints: PathLike | None = None,
    executor: Executor = None,
    progress: bool | None = None,
) -> Study:
    """Fit many simulated books by each method, and score the predictions against the truth.

    Args:
        make: The arguments of `simulate`, or a function of a seed that returns what it does.
        methods: Those of `fit`, and the chain-ladder baselines "mack" and "odp".
        model: As for `fit`. With EM or its bootstrap among the methods, it is "joint" by default.
        vary: One argument of the simulator with its values, such as {"periods": [26, 104]}.
        seed: Of the first book; the others follow it. Each book's fits use its seed.
        checkpoints, executor: As for `backtest`.
    """
    check_whole("replications", replications, 2, MAX_REPLICATIONS)
    check_whole("seed", seed, 0, MAX_SEED - replications)
    if horizon_days is not None:
        check_whole("The horizon", horizon_days, 1, MAX_HORIZON_DAYS)
    shared = {"period": period, "draws": draws, "chains": chains, "device": device}
    options = _options_by_method(methods, model, shared | {"progress": False})
    varied, settings = _settings(vary)
    simulator: Callable[..., Any] = (
        partial(_simulated, make) if isinstance(make, Mapping) else user_function(make)
    )
    tasks, stores, books = {}, {}, itertools.product(enumerate(settings), range(replications))
    for (place, setting), number in books:
        key, arguments = (place, seed + number), (seed + number, setting)
        if not number:
            # Wrong options are refused once, here, and not by every fit.
            first = simulator(seed, **setting)
            models = [book_for(first, given).fingerprint() for given in options.values()]
        tasks[key] = partial(replicate, simulator, *arguments, options, horizon_days)
        if checkpoints is not None:
            book = simulator(seed + number, **setting)
            data = int(pd.util.hash_pandas_object(book.claims).sum()), book.valuation_date
            deciding = data, list(options), models, horizon_days
            stores[key] = checkpoint(checkpoints, str(seed + number), *deciding)
    results, notes = resumed(tasks, stores, executor, progress, "Study")
    rows = []
    for (place, own_seed), found in results.items():
        for method in options:
            scores = {"failure": found.message} if isinstance(found, Failure) else found[method]
            rows.append({**settings[place], "method": method, "seed": own_seed, **scores})
    by_book = pd.DataFrame(rows, columns=[*settings[0], "method", "seed", *_COLUMNS, "failure"])
    spec = next(iter(options.values()))["model"]
    provenance = shared | {
        "simulator": dict(make) if isinstance(make, Mapping) else getattr(make, "__name__", ""),
        "model": spec.settings(),
        "replications": replications,
        "seed": seed,
        "horizon_days": horizon_days,
        "versions": versions(),
    }
    by_book = by_book.astype(dict.fromkeys(_COLUMNS, float))
    kept, inputs = tuple(stores.values()), paths_of(model, spec)
    return public(StudyRecord(by_book, varied, provenance, kept, tuple(notes), inputs))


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
