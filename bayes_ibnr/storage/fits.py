"""Fits of counts, written in format 4 and read from formats 2 to 4."""

import io
import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_ibnr.data.calendar import Resolution
from bayes_ibnr.data.features import Features, Term
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.inference.diagnostics import Diagnostics
from bayes_ibnr.models.settings import Model
from bayes_ibnr.predict.composition import Composition
from bayes_ibnr.predict.development import FixedDevelopment, MovingDevelopment
from bayes_ibnr.predict.forecast import Forecast
from bayes_ibnr.predict.guard import Guard
from bayes_ibnr.storage import checksum, schema
from bayes_ibnr.storage.schema import Stored
from bayes_ibnr.support.deferred import known
from bayes_ibnr.workflow.datasets import SITE
from bayes_ibnr.workflow.fit import FitRecord, SegmentedRecord

if TYPE_CHECKING:
    from xarray import Dataset

Record: TypeAlias = dict[str, Any]
Groups: TypeAlias = dict[str, dict[str, np.ndarray]]

VERSION, VERSION_ATTRIBUTE, GROUP = 4, "bayes_ibnr_format", "bayes_ibnr"
_RETIRED_PRIORS = {
    "jump",
    "run_off",
    "steady_probability",
    "run_off_probability",
    "change_probability",
    "relative_error",
    "relative_error_alone",
}
_COMPRESSED = {"zlib": True, "complevel": 1, "shuffle": True, "fletcher32": True}


def stored(owner: object, names: list[Stored]) -> Record:
    return {item.name: getattr(owner, item.attribute) for item in names}


def restored(values: Mapping[str, Any], names: list[Stored]) -> Record:
    return {item.attribute: values[item.name] for item in names if item.name in values}


def groups_of_total(fit: SegmentedRecord) -> dict[str, "Dataset"]:
    import xarray

    record = stored(fit, schema.TOTAL) | {"segments": list(fit.segments)}
    total = xarray.Dataset({"ibnr": (("chain", "draw"), fit.ibnr().draws[None])})
    groups = {GROUP: own_group(fit.rows, fit.notes, record, {}), "predictions": total}
    for number, segment in enumerate(fit.segments.values()):
        groups |= {f"{GROUP}_{number}/{name}": data for name, data in groups_of(segment).items()}
    return groups


def write(groups: dict[str, "Dataset"], horizon_days: int | None) -> bytes:
    import xarray

    encoding = {
        f"/{path}": {name: _COMPRESSED for name, v in data.data_vars.items() if v.ndim and v.size}
        for path, data in groups.items()
    }
    root = xarray.Dataset(attrs={VERSION_ATTRIBUTE: VERSION, "horizon_days": horizon_days or 0})
    content = io.BytesIO()
    tree = xarray.DataTree.from_dict({"/": root, **groups})
    tree.to_netcdf(content, engine="h5netcdf", encoding=encoding)
    return checksum.sealed(content)


def own_group(rows: Rows, notes: tuple[str, ...], record: Record, arrays: Record) -> "Dataset":
    import xarray

    codes, reasons = pd.factorize(rows.set_aside["reason"])
    record = record | {"rows_used": rows.used, "reasons": list(reasons), "notes": notes}
    shared = {
        "record": ("record_byte", np.frombuffer(json.dumps(record).encode(), np.uint8)),
        "set_aside_line": ("set_aside", rows.set_aside["line"].to_numpy(np.int64)),
        "set_aside_reason": ("set_aside", codes),
    }
    return xarray.Dataset(arrays | shared)


def groups_of(fit: FitRecord) -> dict[str, "Dataset"]:
    snapshot, development = fit.snapshot, fit.forecast.development
    delay = schema.FIXED_DELAY if isinstance(development, FixedDevelopment) else schema.MOVING_DELAY
    owners = [(snapshot, schema.SNAPSHOT), (fit.forecast, schema.FORECAST), (development, delay)]
    if isinstance(development, MovingDevelopment) and snapshot.features:
        owners += [
            (snapshot.features, schema.FEATURES),
            (development.composition, schema.COMPOSITION),
        ]
    if fit.forecast.guard is not None:
        owners.append((fit.forecast.guard, schema.GUARD))
    arrays: Record = {
        item.name: (item.dimensions.split(), values)
        for owner, names in owners
        for item in names
        if (values := getattr(owner, item.attribute)) is not None
    }
    for number, values in enumerate(snapshot.covariates.values()):
        arrays[f"covariate_{number}"] = "period", values
    record = stored(fit, schema.RUN) | {
        "model": fit.model.settings(),
        "diagnostics": stored(fit.diagnostics, schema.DIAGNOSTICS),
        **{name: frame.to_dict("list") for name, frame in stored(fit, schema.FRAMES).items()},
        "dates": stored(snapshot, schema.DATES),
        "occurrence_grid": stored(snapshot.occurrence, schema.RESOLUTION),
        "report_grid": stored(snapshot.report, schema.RESOLUTION),
        "covariates": list(snapshot.covariates),
        "terms": snapshot.features
        and [stored(term, schema.TERM) for term in snapshot.features.terms],
        "longest_delay": fit.forecast.longest_delay,
        "tail_factor": fit.forecast.tail_factor,
        "members": fit.members.to_dict("list"),
        "member_fits": list(fit.member_fits),
        "steps": fit.earlier_steps.to_dict("index"),
    }
    groups = fit.groups() | {GROUP: own_group(fit.rows, fit.notes, record, arrays)}
    for place, member in enumerate(fit.member_fits.values()):
        groups |= {f"member_{place}/{name}": data for name, data in groups_of(member).items()}
    return groups


def read(content: bytes) -> tuple[Groups, int | None]:
    import xarray

    checksum.verify(content)
    # A file that is still open when Python exits crashes HDF5.
    with xarray.open_datatree(io.BytesIO(content), engine="h5netcdf") as tree:
        groups = {
            node.path.strip("/"): {
                values.attrs.get(SITE, name): values.to_numpy()
                for name, values in node.data_vars.items()
            }
            for node in tree.subtree
        }
    return groups, int(tree.attrs["horizon_days"]) or None


def counts_in(groups: Groups) -> FitRecord | SegmentedRecord:
    record, shared = opened(groups[GROUP])
    if "segments" not in record:
        return fit_in(groups, "")
    segments = {name: fit_in(groups, f"{GROUP}_{i}/") for i, name in enumerate(record["segments"])}
    del record["valuation_date"]  # The segments know it.
    return SegmentedRecord(segments=segments, **shared, **restored(record, schema.TOTAL))


def opened(arrays: dict[str, np.ndarray]) -> tuple[Record, Record]:
    """The record, and the rows and notes that fits and totals both have."""
    record = json.loads(arrays["record"].tobytes())
    reasons = np.array(record["reasons"], object)[arrays["set_aside_reason"]]
    set_aside = pd.DataFrame({"line": arrays["set_aside_line"], "reason": reasons})
    return record, {"rows": Rows(record["rows_used"], set_aside), "notes": tuple(record["notes"])}


def _term(record: Record) -> Term:
    values = restored(record, schema.TERM)
    for name in ("parts", "levels", "means", "cuts"):
        values[name] = tuple(values[name])
    return Term(**values)


def model_of(settings: Record) -> Model:
    """The provenance keeps the values of any priors that the models no longer have."""
    for name in _RETIRED_PRIORS:
        settings.get("priors", {}).pop(name, None)
    return Model(**settings)


def fit_in(groups: Groups, prefix: str) -> FitRecord:
    arrays, predictive = groups[prefix + GROUP], groups[f"{prefix}posterior_predictive"]
    record, shared = opened(arrays)
    if "held_periods" in arrays:  # Up to format 3, all draws shared one value.
        arrays["held_periods"] = np.atleast_2d(arrays["held_periods"])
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
    return FitRecord(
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
            name: fit_in(groups, f"{prefix}member_{place}/")
            for place, name in enumerate(record.get("member_fits", ()))
        },
        saved_steps=pd.DataFrame.from_dict(record.get("steps", {}), "index"),
        **shared,
        **restored(record, schema.RUN),
    )
