"""Saved fits: one netCDF file, with no pickle. docs/reference.md describes the format."""

import io
import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_ibnr.data.calendar import Resolution
from bayes_ibnr.data.rows import Rows
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.inference.diagnostics import Diagnostics
from bayes_ibnr.models.spec import Model
from bayes_ibnr.output.datasets import arviz_groups
from bayes_ibnr.prediction.development import FixedDevelopment, MovingDevelopment
from bayes_ibnr.prediction.estimate import Estimate
from bayes_ibnr.prediction.forecast import Forecast
from bayes_ibnr.prediction.segments import SegmentEstimates
from bayes_ibnr.support.errors import InputError
from bayes_ibnr.support.files import PathLike

FORMAT = 1
_ATTRIBUTE, _GROUP = "bayes_ibnr_format", "bayes_ibnr"
_OF_TOTAL = ("by", "failures", "correlation", "valuation_date", "reported", "seed", "provenance")
_DEVELOPMENTS: dict[str, Any] = {"fixed": FixedDevelopment, "moving": MovingDevelopment}


def to_bytes(fit: Estimate | SegmentEstimates, horizon_days: int | None = None) -> bytes:
    """`horizon_days` is kept only so that a rebuilt report answers the same question."""
    import xarray

    if isinstance(fit, Estimate):
        groups = _groups(fit)
    else:
        record = {"names": list(fit.segments)} | {name: getattr(fit, name) for name in _OF_TOTAL}
        total = {"ibnr": (("chain", "draw"), fit.ibnr().draws[None])}
        groups = {
            _GROUP: _own_group(fit, record, {}),
            "posterior_predictive": xarray.Dataset(total),
        }
        for number, segment in enumerate(fit.segments.values()):
            groups |= {f"{_GROUP}_{number}/{name}": data for name, data in _groups(segment).items()}
    # The checksum turns a damaged byte into an error rather than a wrong number.
    checked = {"zlib": True, "complevel": 1, "shuffle": True, "fletcher32": True}
    encoding = {
        f"/{path}": {
            name: checked for name, values in data.data_vars.items() if values.ndim and values.size
        }
        for path, data in groups.items()
    }
    root = xarray.Dataset(attrs={_ATTRIBUTE: FORMAT, "horizon_days": horizon_days or 0})
    content = io.BytesIO()
    xarray.DataTree.from_dict({"/": root, **groups}).to_netcdf(
        content, engine="h5netcdf", encoding=encoding
    )
    return content.getvalue()


def _own_group(fit: Any, record: dict[str, Any], arrays: dict[str, np.ndarray]) -> Any:
    import xarray

    codes, reasons = pd.factorize(fit.rows.set_aside["reason"])
    record = record | {"used": fit.rows.used, "reasons": list(reasons), "notes": fit._notes}
    arrays = arrays | {
        "record": np.frombuffer(json.dumps(record).encode(), np.uint8),
        "set_aside": np.column_stack([fit.rows.set_aside["line"].to_numpy(np.int64), codes]),
    }
    return xarray.Dataset(
        {name: ([f"{name}_{i}" for i in range(a.ndim)], a) for name, a in arrays.items()}
    )


def _groups(fit: Estimate) -> dict[str, Any]:
    snapshot, forecast = fit._snapshot, fit._forecast
    parts = {"snapshot": snapshot, "development": forecast.development, "forecast": forecast}
    arrays = {
        f"{part}_{item.name}": getattr(owner, item.name)
        for part, owner in parts.items()
        for item in fields(owner)
        if isinstance(getattr(owner, item.name), np.ndarray) and item.name != "replicated"
    }
    arrays |= {f"covariate_{i}": values for i, values in enumerate(snapshot.covariates.values())}
    scalars = ("valuation", "period", "observed_from", "observed_until", "anchor")
    record = {
        "model": fit.model.settings(),
        "method": fit.method,
        "seed": fit.seed,
        "provenance": fit.provenance,
        "diagnostics": asdict(fit.diagnostics),
        "search": fit.search.to_dict("list"),
        "snapshot": {name: getattr(snapshot, name) for name in scalars},
        "resolutions": {
            "occurrence": asdict(snapshot.occurrence),
            "report": asdict(snapshot.report),
        },
        "development": "fixed" if isinstance(forecast.development, FixedDevelopment) else "moving",
        "longest_delay": forecast.longest_delay,
    }
    return arviz_groups(fit) | {_GROUP: _own_group(fit, record, arrays)}


def file_at(path: PathLike) -> Path:
    return Path(path) / "fit.nc" if Path(path).is_dir() else Path(path)


def read(path: PathLike) -> tuple[Estimate | SegmentEstimates, int | None]:
    """The fit in a file or in a folder's fit.nc, and the horizon that it was reported with."""
    import xarray

    path = file_at(path)
    if not path.is_file():
        raise InputError(f"The file {path} does not exist. Give the fit.nc that a fit wrote.")
    try:
        tree = xarray.open_datatree(io.BytesIO(path.read_bytes()), engine="h5netcdf").load()
        version = int(tree.attrs[_ATTRIBUTE])
        if version <= FORMAT:
            return _from_tree(tree), int(tree.attrs["horizon_days"]) or None
    except Exception as error:  # HDF5 reports damage with errors of every kind.
        raise InputError(
            f"{path.name} is damaged, or is not a saved fit ({type(error).__name__}). Restore it "
            "from a copy, or fit again."
        ) from error
    raise InputError(
        f"{path.name} is in format {version}, from a newer bayes_ibnr; this one reads up to format "
        f"{FORMAT}. Upgrade bayes_ibnr."
    )


def _from_tree(tree: Any) -> Any:
    def arrays_of(group: str) -> dict[str, np.ndarray]:
        return {name: values.to_numpy() for name, values in tree[group].data_vars.items()}

    arrays = arrays_of(_GROUP)
    record = json.loads(arrays["record"].tobytes())
    lines, codes = arrays["set_aside"].T
    set_aside = pd.DataFrame({"line": lines, "reason": np.array(record["reasons"], object)[codes]})
    rows, notes = Rows(record["used"], set_aside), tuple(record["notes"])
    if "by" in record:
        segments = {
            name: _from_tree(tree[f"{_GROUP}_{i}"]) for i, name in enumerate(record["names"])
        }
        shared = {name: record[name] for name in _OF_TOTAL}
        return SegmentEstimates(segments=segments, rows=rows, _notes=notes, **shared)

    def part(prefix: str) -> dict[str, Any]:
        return {
            k.removeprefix(f"{prefix}_"): v for k, v in arrays.items() if k.startswith(f"{prefix}_")
        }

    snapshot = Snapshot(
        **record["snapshot"],
        occurrence=Resolution(**record["resolutions"]["occurrence"]),
        report=Resolution(**record["resolutions"]["report"]),
        **part("snapshot"),
        covariates={
            name: arrays[f"covariate_{i}"]
            for i, name in enumerate(record["provenance"]["covariates"])
        },
    )
    model, replicated = Model(**record["model"]), arrays_of("posterior_predictive")["reported"]
    forecast = Forecast(
        development=_DEVELOPMENTS[record["development"]](snapshot, **part("development")),
        replicated=replicated.reshape(-1, replicated.shape[-1]),
        longest_delay=record["longest_delay"],
        tail_factor=model.tail_factor,
        **part("forecast"),
    )
    return Estimate(
        model,
        record["method"],
        record["seed"],
        rows,
        Diagnostics(**record["diagnostics"]),
        arrays_of("posterior"),
        pd.DataFrame(record["search"]),
        record["provenance"],
        notes,
        arrays_of("sample_stats") if record["method"] == "nuts" else {},
        forecast,
    )
