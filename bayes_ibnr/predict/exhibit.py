"""The exhibit: what is known and what is to come by origin, beside the classical methods."""

import numpy as np
import pandas as pd

from bayes_ibnr.data.borrowing import recent_triangle
from bayes_ibnr.data.calendar import PERIODS, Resolution, grain_labels, period_edges, sums_by_period
from bayes_ibnr.data.snapshot import Snapshot
from bayes_ibnr.predict import chain_ladder
from bayes_ibnr.predict.distribution import Distribution

TOTAL = "Total"


def exhibit_of(
    known: pd.Series, draws: pd.DataFrame, others: pd.DataFrame, unknown: str
) -> pd.DataFrame:
    """`draws` has a column for each origin. `others` are by origin, and add up."""
    origins = known.index.union(draws.columns)
    draws = draws.reindex(columns=origins, fill_value=0)
    draws = draws.assign(**{TOTAL: draws.sum(axis=1)})
    table = others.reindex(origins).assign(**{str(known.name): known})
    table.loc[TOTAL] = table.sum(min_count=1)
    to_date = table.pop(known.name).fillna(0)
    ultimate = to_date + draws.mean()
    bounds = np.array(
        [Distribution(column).quantile([0.05, 0.95]) for column in draws.to_numpy().T]
    )
    ours = {
        known.name: to_date,
        unknown: draws.mean(),
        "5%": bounds[:, 0],
        "95%": bounds[:, 1],
        "ultimate": ultimate,
        "developed": to_date / ultimate.where(ultimate != 0),
    }
    return pd.DataFrame(ours).join(table.dropna(axis=1, how="all")).rename_axis("origin")


def classical(
    increments: np.ndarray,
    labels: list[str],
    volume: np.ndarray | None,
    occurred: np.ndarray | float = 1.0,
) -> pd.DataFrame:
    """Return what is to come by chain ladder, and by Bornhuetter-Ferguson with the Cape Cod level.

    `occurred` is the share of each origin period that has passed. `volume` is for whole periods.
    """
    known, cells = np.isfinite(increments), np.nan_to_num(increments)
    ultimates, to_date = chain_ladder.expected_cells(cells, known).sum(1), cells.sum(1)
    table = {"chain_ladder": np.where(ultimates != 0, ultimates * occurred - to_date, 0)}
    if volume is not None and np.isfinite(volume).all():
        developed = chain_ladder.developed(cells, known)
        level = to_date.sum() / ((volume * developed).sum() or np.nan)
        table["bornhuetter_ferguson"] = level * volume * (occurred - developed)
    return pd.DataFrame(table, labels).groupby(level=0).sum(min_count=1)


def known_counts(snapshot: Snapshot, grid: Resolution) -> pd.Series:
    return sums_by_period(grid, snapshot.occurred, snapshot.counts).rename("reported")


def classical_counts(snapshot: Snapshot, grid: Resolution, exposed: bool) -> pd.DataFrame:
    """Run the classical methods on the longest calendar periods that fit the dates."""
    if snapshot.observed_from > snapshot.edges[0]:
        return pd.DataFrame()  # chain ladder cannot use left-truncated data
    now, occurred = snapshot.observed_until, np.ones(snapshot.periods)
    dated_by = max(snapshot.occurrence.unit, snapshot.report.unit, key=PERIODS.index)
    fitting = [
        (letter, unit)
        for letter, unit in chain_ladder.CALENDAR_GRAINS.items()
        if PERIODS.index(dated_by) <= PERIODS.index(unit) <= PERIODS.index(grid.unit)
        and (unit == "month" or Resolution(unit, grid.phase).start(now) == now)
    ]
    if fitting and not snapshot.yet_to_occur:
        triangle = chain_ladder.triangle_of(snapshot, fitting[-1][0], None)[0]
        edges = period_edges(now, int(snapshot.occurred.min()), now, fitting[-1][1]).clip(
            snapshot.edges[0]
        )
        occurred = np.ones(len(triangle))
    else:
        size, edges = snapshot.periods, snapshot.edges
        past = np.add.outer(np.arange(size), np.arange(size)) < size
        triangle = np.where(past, recent_triangle(snapshot.on_report_clock, size), np.nan)
        occurred[-1] -= snapshot.yet_to_occur
    earned = np.append(0, (snapshot.exposure * np.diff(snapshot.edges)).cumsum())
    volume = np.diff(np.interp(edges, snapshot.edges, earned)) / occurred if exposed else None
    labels = grain_labels(grid.start((edges[:-1] + edges[1:] - 1) // 2), grid)
    return classical(triangle, labels, volume, occurred)


def added_histories(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """A column that some line lacks would understate the total, so it is left out."""
    return pd.concat(tables, join="inner").groupby(level=0).sum(min_count=1)
