"""Fits and reserves as the groups of a file, in the present format."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_ibnr.data.rows import Rows
from bayes_ibnr.predict.development import FixedDevelopment, MovingDevelopment
from bayes_ibnr.storage import schema
from bayes_ibnr.storage.schema import Stored

if TYPE_CHECKING:
    from xarray import Dataset

    from bayes_ibnr.results.fit import Fit
    from bayes_ibnr.results.reserve import Reserve
    from bayes_ibnr.results.segments import SegmentedFit

Record: TypeAlias = dict[str, Any]

GROUP, RESERVE, PAYMENTS = "bayes_ibnr", "reserve", "payment_rows"
AMOUNTS = "amounts_"  # before the names of the posterior's groups, if a count model has those


def stored(owner: object, names: list[Stored]) -> Record:
    return {item.name: getattr(owner, item.attribute) for item in names}


def groups_of_total(fit: SegmentedFit) -> dict[str, "Dataset"]:
    import xarray

    record = stored(fit, schema.TOTAL) | {"segments": list(fit.segments)}
    total = xarray.Dataset({"ibnr": (("chain", "draw"), fit.ibnr().draws[None])})
    groups = {GROUP: own_group(fit.rows, fit.notes, record, {}), "predictions": total}
    for number, segment in enumerate(fit.segments.values()):
        groups |= {f"{GROUP}_{number}/{name}": data for name, data in groups_of(segment).items()}
    return groups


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


def groups_of(fit: Fit) -> dict[str, "Dataset"]:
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


def groups_of_reserve(reserve: Reserve, prefix: str = "") -> dict[str, "Dataset"]:
    """The count model's groups lie beside the reserve's, so ArviZ opens the file as that fit."""
    flows, number = reserve.flows, reserve.payments_next_year
    arrays: Record = {
        item.name: (item.dimensions.split(), getattr(flows, item.attribute))
        for item in schema.FLOWS
    }
    arrays |= {
        f"part_{name}": (("basis", "draw", "origin", "step"), table)
        for name, table in flows.parts.items()
    }
    frames = stored(reserve, schema.RESERVE_FRAMES)
    record = {
        **stored(reserve, schema.RESERVE),
        **stored(flows, schema.FLOW_LABELS),
        **{name: frame.to_dict("tight") for name, frame in frames.items()},
        "parts": list(flows.parts),
        "diagnostics": stored(reserve.diagnostics, schema.DIAGNOSTICS),
        "payments_next_year": number and stored(number, schema.PAYMENT_COUNT),
        "segments": list(reserve.segments),
    }
    groups = {} if reserve.count_fit is None else groups_of(reserve.count_fit)
    if reserve.posterior:
        groups |= {AMOUNTS * bool(groups) + name: data for name, data in reserve.groups().items()}
    groups[RESERVE] = own_group(reserve.rows, reserve.notes, record, arrays)
    if reserve.payment_rows is not None:
        groups[PAYMENTS] = own_group(reserve.payment_rows, (), {}, {})
    for place, segment in enumerate(reserve.segments.values()):
        groups |= groups_of_reserve(segment, f"segment_{place}/")
    return {prefix + name: data for name, data in groups.items()}
