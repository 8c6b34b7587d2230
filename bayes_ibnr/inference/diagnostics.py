"""Whether a fit has converged, and what to try if it has not."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_ibnr.inference.arviz_adapter import chain_statistics

# The largest R-hat and the smallest ESS: for the answer, and for every other quantity.
STRICT, LOOSE = (1.01, 400), (1.05, 100)


@dataclass(frozen=True)
class Diagnostics:
    """`message` gives the verdict in words. A figure that the method does not have is None.

    `r_hat`, `ess_bulk` and `ess_tail` are those of the answer; `table` has the rest.
    `attempts` has the target acceptance rate, draws and divergences of each run of the chains.
    """

    converged: bool
    message: str
    r_hat: float | None = None
    ess_bulk: float | None = None
    ess_tail: float | None = None
    divergences: int | None = None
    log_likelihood: float | None = None
    quantities: dict[str, list[float]] = field(default_factory=dict, repr=False)
    attempts: list[dict[str, float]] = field(default_factory=list)
    approximation: dict[str, float | None] = field(default_factory=dict)  # the check of Laplace

    @property
    def table(self) -> pd.DataFrame:
        columns = ["mean", "sd", "r_hat", "ess_bulk", "ess_tail"]
        return pd.DataFrame.from_dict(self.quantities, "index", columns=columns)


def diagnose_em(log_likelihood: float, converged: bool) -> Diagnostics:
    message = "EM converged. The interval leaves out the uncertainty of the parameters."
    if not converged:
        message = "EM was still climbing when it stopped. Try fewer states or components, or NUTS."
    return Diagnostics(converged, message, log_likelihood=log_likelihood)


def diagnose_chains(
    quantities: dict[str, Float[np.ndarray, "chains draws"]],
    answer: str,
    divergences: int,
    words: str = "",
) -> Diagnostics:
    """Judge the chains on quantities that do not depend on how components are labelled."""
    rows, unsettled, scarce = {}, [], []
    for name, draws in quantities.items():
        if np.ptp(draws) == 0 and name != answer:
            continue
        r_hat, bulk, tail = chain_statistics(draws)
        rows[name] = [float(draws.mean()), float(draws.std()), r_hat, bulk, tail]
        largest, smallest = STRICT if name == answer else LOOSE
        if not r_hat <= largest:
            unsettled.append(f"{name} (R-hat {r_hat:.3f})")
        elif not min(bulk, tail) >= smallest:
            scarce.append(f"{name} ({min(bulk, tail):.0f})")
    problems = []
    if unsettled:
        problems.append(
            f"The chains disagree on {', '.join(unsettled[:3])}. Try more draws, or a simpler "
            "model."
        )
    if scarce:
        problems.append(
            f"There are too few effective draws of {', '.join(scarce[:3])}. Try more draws."
        )
    if divergences:
        problems.append(
            f"{divergences} transitions diverged, so part of the posterior may be missed. Try "
            "tighter priors, or a simpler model."
        )
    r_hat, bulk, tail = rows[answer][2:]
    verdict = (
        f"The chains converged: R-hat {r_hat:.3f} and {min(bulk, tail):,.0f} effective draws of "
        f"the {words or answer.replace('_', ' ')}, with no divergences."
    )
    message = " ".join(["The chains did not converge.", *problems]) if problems else verdict
    return Diagnostics(not problems, message, r_hat, bulk, tail, divergences, None, rows)


def with_attempts(diagnostics: Diagnostics, attempts: list[dict[str, float]]) -> Diagnostics:
    """All attempts but the last were given up, and the message says why."""
    reasons = [
        f"divergences: {run['divergences']} in {run['draws']:,} draws"
        if run["divergences"]
        else "slow mixing"
        for run in attempts[:-1]
    ]
    message = diagnostics.message
    if reasons:
        message += f" Earlier runs were given up for {', and for '.join(reasons)}."
    return replace(diagnostics, message=message, attempts=attempts)
