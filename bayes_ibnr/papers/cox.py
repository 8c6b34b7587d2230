"""`MarkedCox`: the continuous-time model of the 2016 paper, with fixed parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float

from bayes_ibnr.data.simulation import draw_states, draw_times
from bayes_ibnr.papers.erlang_mixture import ErlangMixture, as_array
from bayes_ibnr.papers.pascal_hmm import PascalHMM
from bayes_ibnr.support.errors import InputError, check_choice

_PROCESSES = ("arrival", "reported", "ibnr")


@dataclass(frozen=True, eq=False, kw_only=True)
class MarkedCox:
    """Claims over periods with these `edges`, of any lengths, valued at the last edge.

    `arrivals` gives the intensity per unit of time and of exposure. Methods take the `process`
    that they describe: "arrival", "reported" or "ibnr". The counts of each are the Pascal-HMM
    `arrivals` with that process's `multipliers`.
    """

    arrivals: PascalHMM
    delay: ErlangMixture
    edges: Float[np.ndarray, " edges"]
    exposure: Any = 1.0

    def __post_init__(self) -> None:
        edges = as_array("edges", self.edges)
        if len(edges) < 2 or (np.diff(edges) <= 0).any():
            raise InputError(f"edges must be at least two increasing times; got {edges}.")
        size = len(edges) - 1
        exposure = np.full(size, self.exposure) if np.ndim(self.exposure) == 0 else self.exposure
        object.__setattr__(self, "edges", edges)
        object.__setattr__(self, "exposure", as_array("exposure", exposure, (size,)))

    @classmethod
    def ammeter(cls, *, intensity: ErlangMixture, delay: ErlangMixture, edges: Any) -> "MarkedCox":
        """Return intensities that are independent from one period to the next."""
        if np.ptp(intensity.scales):
            raise InputError("The intensity's components must share one scale.")
        arrivals = PascalHMM(
            shapes=intensity.shapes,
            scale=intensity.scales[0],
            transition=np.tile(intensity.weights, (len(intensity.weights), 1)),
            initial=intensity.weights,
        )
        return cls(arrivals=arrivals, delay=delay, edges=edges)

    @classmethod
    def mixed_poisson(
        cls, *, intensity: ErlangMixture, delay: ErlangMixture, end: float
    ) -> "MarkedCox":
        """Return one random intensity for all of the time up to `end`."""
        return cls.ammeter(intensity=intensity, delay=delay, edges=[0, end])

    def intensity_law(self, period: int) -> ErlangMixture:
        """Proposition 2.1."""
        hmm = self.arrivals
        scale = self.exposure[period] * hmm.scale
        return ErlangMixture(
            weights=hmm.state_distribution(period), shapes=hmm.shapes, scales=scale
        )

    def thinning(self, process: str, times: Any) -> Any:
        """Return the factor that turns the arrivals' intensity into the process's (Theorem 3.2)."""
        check_choice("process", process, _PROCESSES)
        ages = self.edges[-1] - np.asarray(times, float)
        share = {"reported": self.delay.cdf, "ibnr": self.delay.survival}.get(process, np.ones_like)
        return share(ages) * ((ages >= 0) & (np.asarray(times) >= self.edges[0]))

    def delay_density(self, process: str, delays: Any, *, time: float) -> Any:
        """Return the density of the delay of the claims that occur at `time` (Theorem 3.2)."""
        share, known = self.thinning(process, time), np.asarray(delays) <= self.edges[-1] - time
        return self.delay.pdf(delays) * {"reported": known, "ibnr": ~known}.get(process, 1) / share

    def multipliers(self, process: str) -> Float[np.ndarray, " periods"]:
        """Exposure times the integral of `thinning` over each period (Corollary 4.2)."""
        check_choice("process", process, _PROCESSES)
        lengths = np.diff(self.edges)
        pending = np.diff(self.delay.integrated_survival(self.edges[-1] - self.edges))
        shares = {"arrival": lengths, "reported": lengths - pending, "ibnr": pending}
        return self.exposure * np.maximum(shares[process], 0)

    def thinned_multipliers(self, delays: Callable[[float], tuple[float, float]]) -> np.ndarray:
        """Return the multipliers of the claims whose delay lies in the range `delays(times)`."""

        def share(time: float) -> float:
            return float(np.diff(self.delay.cdf(np.array(delays(time))))[0])

        periods = zip(self.edges[:-1], self.edges[1:], strict=True)
        return self.exposure * [scipy.integrate.quad(share, *period)[0] for period in periods]

    def sample(self, *, seed: Any = 0) -> pd.DataFrame:
        """Simulated claims, by the order-statistics property (Theorem 5.2)."""
        rng, hmm = np.random.default_rng(seed), self.arrivals
        states = draw_states(rng, hmm.initial, hmm.transition, len(self.exposure))
        means = rng.gamma(hmm.shapes[states], hmm.scale) * self.multipliers("arrival")
        times = draw_times(rng, self.edges, rng.poisson(means))
        delays = self.delay.sample(len(times), seed=rng)
        period = np.searchsorted(self.edges, times, "right") - 1
        reported = times + delays <= self.edges[-1]
        return pd.DataFrame(
            {"time": times, "delay": delays, "period": period, "reported": reported}
        )
