"""The arrays of the claims' features. Their size grows with the cells, and not with the claims."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bayes_ibnr.data.features import NUMBER, Features
from bayes_ibnr.support.runtime import pad, padded_size

BLOCKS = 26
ALL_COMBINATIONS = 1024  # Beyond so many, a combination that no claim has had is ruled out.
PRIOR_CLAIMS = 10  # that speak for two features being independent, in each combination
ABSENT = -30.0  # the log share of a profile that cannot occur
# A level is late if an even rate would have brought this many claims before its first.
MISSED_CLAIMS = 10


class TermShape(NamedTuple):
    """What a compiled program knows of a term."""

    kind: str
    parts: tuple[str, ...]
    levels: int


class FeatureData(NamedTuple):
    """Levels are numbered through all the terms, and cells by bin and then by row."""

    profiles: Int[np.ndarray, "terms profiles"]
    offsets: Float[np.ndarray, "profiles blocks"]
    scores: Float[np.ndarray, " levels"]  # of a number's bands, in standard deviations
    sds: Float[np.ndarray, " terms"]
    level_shares: Float[np.ndarray, " levels"]  # of the known claims, within each term
    row_blocks: Int[np.ndarray, " window"]
    block_counts: Float[np.ndarray, "profiles blocks"]
    cell_counts: Float[np.ndarray, " cells"]
    entry_profiles: Int[np.ndarray, " entries"]
    entry_cells: Int[np.ndarray, " entries"]
    entry_counts: Float[np.ndarray, " entries"]


def shapes_of(features: Features | None) -> tuple[TermShape, ...]:
    terms = features.terms if features else ()
    return tuple(TermShape(term.kind, term.parts, len(term.levels)) for term in terms)


def blocks_of(window: int) -> Int[np.ndarray, " window"]:
    """Return each row's block. The latest rows have one each."""
    if window <= BLOCKS:
        return np.arange(window)
    ages = np.unique(np.round(window * np.linspace(0, 1, BLOCKS + 1) ** 1.5))
    return len(ages) - 1 - np.searchsorted(ages, np.arange(window)[::-1], "right")


def feature_data(
    features: Features,
    rows: Int[np.ndarray, " cells"],
    bins: Int[np.ndarray, " cells"],
    triangle: Float[np.ndarray, "bins window"],
) -> FeatureData:
    """`rows` are negative before the window, whose claims speak only for the offsets."""
    sizes, (lags, window) = [len(term.levels) for term in features.terms], triangle.shape
    if np.prod(sizes, dtype=float) <= ALL_COMBINATIONS:
        profiles = np.indices(sizes).reshape(len(sizes), -1)
        profile, prior = np.ravel_multi_index(tuple(features.levels), sizes), PRIOR_CLAIMS
    else:
        (profiles, profile), prior = np.unique(features.levels, axis=1, return_inverse=True), 0
    total, row_blocks = features.counts.sum(), blocks_of(window)
    shares = [features.by_level(place) / total for place in range(len(sizes))]
    shares = [np.maximum(share, 0.5 / total) for share in shares]
    profiles = profiles + features.first_levels[:, None]
    # What the terms' own effects cannot give: which levels go together, and a number's histogram.
    seen = np.bincount(profile, features.counts, profiles.shape[1])
    independent = total * np.concatenate(shares)[profiles].prod(0)
    by_level = np.concatenate(
        [
            _level_offsets(features, place, share, rows, triangle.sum(0))
            for place, share in enumerate(shares)
        ]
    )
    offsets = np.log((seen + prior) / (independent + prior))[:, None] + by_level[profiles].sum(0)

    recent = rows >= 0
    profile, counts = profile[recent], features.counts[recent]
    cells = (bins * window + rows)[recent]
    block_counts = np.zeros_like(offsets)
    np.add.at(block_counts, (profile, row_blocks[rows[recent]]), counts)
    entries, places = np.unique([profile, cells], axis=1, return_inverse=True)
    scores = [
        (np.array(term.means) - share @ term.means) / term.sd if term.kind == NUMBER else 0 * share
        for term, share in zip(features.terms, shares, strict=True)
    ]
    room, size = padded_size(entries.shape[1]), len(offsets) if prior else padded_size(len(offsets))
    return FeatureData(
        pad(profiles.T, size).T,
        pad(offsets, size, 2 * ABSENT),
        np.concatenate(scores),
        np.array([term.sd for term in features.terms]),
        np.concatenate(shares),
        row_blocks,
        pad(block_counts, size),
        np.bincount(cells, counts, lags * window),
        pad(entries[0], room),
        pad(entries[1], room),
        pad(np.bincount(places, counts), room),
    )


def _level_offsets(
    features: Features, place: int, shares: np.ndarray, rows: np.ndarray, totals: np.ndarray
) -> Float[np.ndarray, "levels blocks"]:
    """A level that plainly began late, such as a new office, has no share before it began."""
    row_blocks = blocks_of(len(totals))
    blocks = np.arange(row_blocks[-1] + 1)
    if features.terms[place].kind == NUMBER:
        return np.log(shares)[:, None] + 0 * blocks
    first = np.full(len(shares), len(row_blocks) - 1)
    np.minimum.at(first, features.levels[place], rows)
    earlier = (rows < first[:, None]) @ features.counts
    missed = features.by_level(place) * earlier / np.maximum(features.counts.sum() - earlier, 1)
    # Where most earlier claims are blank, the level may well be among them.
    coded = earlier > np.append(0, totals.cumsum())[first.clip(0)] / 2
    absent = (coded & (missed > MISSED_CLAIMS))[:, None] & (
        blocks < row_blocks[first.clip(0)][:, None]
    )
    return ABSENT * absent
