"""Reserves, written in format 4 and read from formats 2 to 4."""

from typing import TYPE_CHECKING

import pandas as pd

from bayes_ibnr.inference.diagnostics import Diagnostics
from bayes_ibnr.papers.poisson_cluster import Moments
from bayes_ibnr.predict.flows import Flows
from bayes_ibnr.storage import schema
from bayes_ibnr.storage.fits import (
    GROUP,
    Groups,
    Record,
    fit_in,
    groups_of,
    opened,
    own_group,
    restored,
    stored,
)
from bayes_ibnr.workflow.effects import per_unit
from bayes_ibnr.workflow.reserve import ReserveRecord

if TYPE_CHECKING:
    from xarray import Dataset

RESERVE, PAYMENTS = "reserve", "payment_rows"
AMOUNTS = "amounts_"  # before the names of the posterior's groups, if a count model has those


def groups_of_reserve(reserve: ReserveRecord, prefix: str = "") -> dict[str, "Dataset"]:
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


def reserve_in(groups: Groups, version: int, prefix: str = "") -> ReserveRecord:
    arrays = groups[prefix + RESERVE]
    record, shared = opened(arrays)
    parts = {name: arrays[f"part_{name}"] for name in record["parts"]}
    frames, number = restored(record, schema.RESERVE_FRAMES), record["payments_next_year"]
    payments = groups.get(prefix + PAYMENTS)
    counts = fit_in(groups, prefix) if prefix + GROUP in groups else None
    start = prefix + AMOUNTS * bool(counts)
    names = ["posterior", "sample_stats", "log_prior"]
    names += ["log_likelihood", "posterior_predictive"] if version > 3 else []
    posterior = {name: groups[start + name] for name in names if start + name in groups}
    if counts and version <= 3:
        posterior = per_unit(posterior, counts.snapshot.features)
    return ReserveRecord(
        flows=Flows(
            parts, **restored(arrays, schema.FLOWS), **restored(record, schema.FLOW_LABELS)
        ),
        diagnostics=Diagnostics(**restored(record["diagnostics"], schema.DIAGNOSTICS)),
        count_fit=counts,
        posterior=posterior,
        payment_rows=None if payments is None else opened(payments)[1]["rows"],
        payments_next_year=number and Moments(**restored(number, schema.PAYMENT_COUNT)),
        segments={
            name: reserve_in(groups, version, f"segment_{i}/")
            for i, name in enumerate(record["segments"])
        },
        **{name: pd.DataFrame.from_dict(table, "tight") for name, table in frames.items()},
        **restored(record, schema.RESERVE),
        **shared,
    )
