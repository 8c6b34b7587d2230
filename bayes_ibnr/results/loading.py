"""Opening a saved fit, which holds no pickle and no code. docs/format.md has the schema."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_ibnr.data.calendar import Resolution
from bayes_ibnr.data.features import Features, Term
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.inference.diagnostics import Diagnostics
from bayes_ibnr.papers.poisson_cluster import Moments
from bayes_ibnr.predict.composition import Composition
from bayes_ibnr.predict.development import FixedDevelopment, MovingDevelopment
from bayes_ibnr.predict.effects import per_unit
from bayes_ibnr.predict.flows import Flows
from bayes_ibnr.predict.forecast import Forecast, Guard
from bayes_ibnr.results.fit import Fit
from bayes_ibnr.results.reserve import Reserve
from bayes_ibnr.results.segments import SegmentedFit
from bayes_ibnr.results.update import Saved
from bayes_ibnr.storage import schema
from bayes_ibnr.storage.migration import migrated, model_of
from bayes_ibnr.storage.netcdf import VERSION, Groups, from_netcdf
from bayes_ibnr.storage.schema import Stored
from bayes_ibnr.storage.writing import AMOUNTS, GROUP, PAYMENTS, RESERVE, Record
from bayes_ibnr.support.deferred import known
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.files import PathLike, recover


def load(path: PathLike) -> Saved:
    """Return the fit or reserve that `save` wrote. It predicts the same draws, and runs no code."""
    return load_with_horizon(path)[0]


def file_at(path: PathLike) -> Path:
    file = Path(path) / "fit.nc" if Path(path).is_dir() else Path(path)
    with suppress(InputError):  # A folder that cannot be written can still be read.
        recover(file.parent)
    return file


def load_with_horizon(path: PathLike) -> tuple[Saved, int | None]:
    """Return the fit in a file or in a folder's fit.nc, and the horizon it was reported with."""
    path = file_at(path)
    if not path.is_file():
        raise InputError(f"The file {path} does not exist. Give the fit.nc that a fit wrote.")
    try:
        groups, version, horizon = from_netcdf(path)
        if version <= VERSION:
            return (reserve_in if RESERVE in groups else counts_in)(groups, version), horizon
    except Exception as error:  # HDF5 reports damage with errors of every kind.
        raise InputError(
            f"{path.name} is damaged, or is not a saved fit ({type(error).__name__}). Restore it "
            "from a copy, or fit again."
        ) from error
    raise InputError(
        f"{path.name} is in format {version}, from a newer bayes_ibnr; this one reads up to format "
        f"{VERSION}. Upgrade bayes_ibnr."
    )


def restored(values: Mapping[str, Any], names: list[Stored]) -> Record:
    return {item.attribute: values[item.name] for item in names if item.name in values}


def counts_in(groups: Groups, version: int) -> Fit | SegmentedFit:
    _, record, shared = opened(groups[GROUP], version)
    if "segments" not in record:
        return fit_in(groups, version, "")
    names = enumerate(record["segments"])
    segments = {name: fit_in(groups, version, f"{GROUP}_{i}/") for i, name in names}
    record.pop("valuation_date", None)  # The segments know it.
    return SegmentedFit(segments=segments, **shared, **restored(record, schema.TOTAL))


def opened(group: dict[str, np.ndarray], version: int) -> tuple[Record, Record, Record]:
    """Return the arrays, the record, and the rows and notes that every result has."""
    arrays, record = migrated(group, version)
    reasons = np.array(record["reasons"], object)[arrays["set_aside_reason"]]
    set_aside = pd.DataFrame({"line": arrays["set_aside_line"], "reason": reasons})
    rows = Rows(record["rows_used"], set_aside)
    return arrays, record, {"rows": rows, "notes": tuple(record["notes"])}


def _term(record: Record) -> Term:
    values = restored(record, schema.TERM)
    for name in ("parts", "levels", "means", "cuts"):
        values[name] = tuple(values[name])
    return Term(**values)


def fit_in(groups: Groups, version: int, prefix: str) -> Fit:
    arrays, record, shared = opened(groups[prefix + GROUP], version)
    predictive = groups[f"{prefix}posterior_predictive"]
    features = composition = None
    if record.get("terms"):
        features = Features(tuple(map(_term, record["terms"])), **restored(arrays, schema.FEATURES))
        composition = Composition(**restored(arrays, schema.COMPOSITION))
    snapshot = Snapshot(
        features=features,
        occurrence=Resolution(**restored(record["occurrence_grid"], schema.RESOLUTION)),
        report=Resolution(**restored(record["report_grid"], schema.RESOLUTION)),
        covariates={name: arrays[f"covariate_{i}"] for i, name in enumerate(record["covariates"])},
        **restored(record["dates"], schema.DATES),
        **restored(arrays, schema.SNAPSHOT),
    )
    development = (
        MovingDevelopment(
            snapshot, composition=composition, **restored(arrays, schema.MOVING_DELAY)
        )
        if "hazard" in arrays
        else FixedDevelopment(snapshot, **restored(arrays, schema.FIXED_DELAY))
    )
    replicated = [
        predictive[name] for name in ("reported_pooled", "reported") if name in predictive
    ]
    forecast = Forecast(
        development=development,
        replicated=np.concatenate(replicated, -1).reshape(-1, len(development.edges) - 1),
        longest_delay=record["longest_delay"],
        tail_factor=record["tail_factor"],
        guard=Guard(**restored(arrays, schema.GUARD)) if "guard_weight" in arrays else None,
        **restored(arrays, schema.FORECAST),
    )
    return Fit(
        model=model_of(record["model"]),
        diagnostics=Diagnostics(**restored(record["diagnostics"], schema.DIAGNOSTICS)),
        parameters=groups[f"{prefix}posterior"],
        statistics=groups.get(f"{prefix}sample_stats", {}),
        log_priors=groups.get(f"{prefix}log_prior", {}),
        log_densities=groups.get(f"{prefix}log_likelihood", {}).get("reported"),
        search=pd.DataFrame(record.get("search")),
        hindcasts=known(pd.DataFrame(record.get("track_record"))),
        saved_members=pd.DataFrame(record.get("members")),
        forecast=forecast,
        member_fits={
            name: fit_in(groups, version, f"{prefix}member_{place}/")
            for place, name in enumerate(record.get("member_fits", ()))
        },
        saved_steps=pd.DataFrame.from_dict(record.get("steps", {}), "index"),
        **shared,
        **restored(record, schema.RUN),
    )


def reserve_in(groups: Groups, version: int, prefix: str = "") -> Reserve:
    arrays, record, shared = opened(groups[prefix + RESERVE], version)
    parts = {name: arrays[f"part_{name}"] for name in record["parts"]}
    frames, number = restored(record, schema.RESERVE_FRAMES), record["payments_next_year"]
    payments = groups.get(prefix + PAYMENTS)
    counts = fit_in(groups, version, prefix) if prefix + GROUP in groups else None
    start = prefix + AMOUNTS * bool(counts)
    names = ["posterior", "sample_stats", "log_prior"]
    names += ["log_likelihood", "posterior_predictive"] if version > 3 else []
    posterior = {name: groups[start + name] for name in names if start + name in groups}
    if counts and version <= 3:
        posterior = per_unit(posterior, counts.snapshot.features)
    return Reserve(
        flows=Flows(
            parts, **restored(arrays, schema.FLOWS), **restored(record, schema.FLOW_LABELS)
        ),
        diagnostics=Diagnostics(**restored(record["diagnostics"], schema.DIAGNOSTICS)),
        count_fit=counts,
        posterior=posterior,
        payment_rows=None if payments is None else opened(payments, version)[2]["rows"],
        payments_next_year=number and Moments(**restored(number, schema.PAYMENT_COUNT)),
        segments={
            name: reserve_in(groups, version, f"segment_{i}/")
            for i, name in enumerate(record["segments"])
        },
        **{name: pd.DataFrame.from_dict(table, "tight") for name, table in frames.items()},
        **restored(record, schema.RESERVE),
        **shared,
    )
