"""What the posterior says of falls, stalls and batches, in words. None of it changes a draw."""

from collections.abc import Mapping

import numpy as np

from bayes_ibnr.data.calendar import iso
from bayes_ibnr.data.snapshot import Snapshot

NOTABLE = 0.2  # a share of the claims or of the reports, or the probability of a fall
LARGE_BATCH = 0.5  # of a period's claims


def findings(snapshot: Snapshot, parameters: Mapping[str, np.ndarray]) -> list[str]:
    snapshot, notes = snapshot.on_report_clock, []
    if "in_force" in parameters:
        notes += _fall(parameters["in_force"][..., -1])
    if parameters.keys() >= {"withheld", "batches"}:
        withheld, batches = (
            np.median(parameters[name], (0, 1)) for name in ("withheld", "batches")
        )
        starts = [iso(day) for day in snapshot.edges[-len(withheld) - 1 : -1]]
        notes += _stall(withheld, starts)
        if batches.max() > LARGE_BATCH:
            dates = [
                start for start, size in zip(starts, batches, strict=True) if size > LARGE_BATCH
            ]
            notes.append(
                f"Older claims came in a batch in the {snapshot.period} from "
                f"{', '.join(dates[-5:])}. The fit does not expect more such batches. If more "
                "will come, the IBNR is too low."
            )
    return notes


def _fall(left: np.ndarray) -> list[str]:
    fallen = left < 1
    if fallen.mean() < 1 - NOTABLE:
        return []
    return [
        f"Claims seem to have fallen by about {1 - left[fallen].mean():.0%}, while earlier ones "
        f"were reported as usual. The fit gives that a probability of {fallen.mean():.0%}. If less "
        "business was written, give --exposure. If new claims are being held up, the IBNR is too "
        "low: give that date with --change-points."
    ]


def _stall(withheld: np.ndarray, starts: list[str]) -> list[str]:
    if withheld.max() < NOTABLE:
        return []
    deep = np.flatnonzero(withheld > withheld.max() / 2)
    first, last = int(deep[0]), int(deep[-1])
    if withheld[-1] < NOTABLE:
        return [
            f"Reporting paused or slowed from {starts[first]}, and went on from "
            f"{starts[min(last + 1, len(starts) - 1)]}. The fit takes it to have caught up."
        ]
    return [
        f"Reporting seems to have slowed suddenly from {starts[first]}, and the fit takes about "
        f"{withheld[-1]:.0%} of the latest reports to be waiting. If the amount of business fell "
        "instead, the IBNR is too high: give --exposure."
    ]
