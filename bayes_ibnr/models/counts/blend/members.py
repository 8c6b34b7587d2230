"""The members of the mixture, and their posterior probabilities.

weight[m] is proportional to prior[m] x p(data | m). Each marginal likelihood is estimated by
importance sampling from the member's Laplace approximation.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_ibnr.models.base import Problem
from bayes_ibnr.models.counts.dynamic.priors import SPEEDS
from bayes_ibnr.models.parts.prior_distributions import SITES
from bayes_ibnr.models.parts.priors import Priors

LEAST_WEIGHT = 0.05  # A member with less is left out, and is not sampled.


class Member(NamedTuple):
    steady: bool
    run_off: bool

    @property
    def assumes(self) -> str:
        claims = "New claims have fallen for good" if self.run_off else "Claims have a moving level"
        return f"{claims}, and the speed of reporting {'is fixed' if self.steady else 'moves'}."

    def prior(self, priors: Priors) -> float:
        steady, run_off = priors.steady_probability, priors.run_off_probability
        of_reporting = steady if self.steady else 1 - steady
        return float(of_reporting * (run_off if self.run_off else 1 - run_off))

    def problem(self, problem: Problem) -> Problem:
        """A steady member drops the user's priors for movements, which would bring them back."""
        moving = {site for name in SPEEDS for site in (name, *SITES.get(name, ()))}
        priors = {
            name: prior
            for name, prior in problem.settings.priors.items()
            if not (self.steady and name in moving)
        }
        settings = replace(problem.settings, priors=priors)
        return replace(problem, settings=settings, steady=self.steady, run_off=self.run_off)


MEMBERS = {
    "dynamic": Member(steady=False, run_off=False),
    "steady": Member(steady=True, run_off=False),
    "run-off": Member(steady=False, run_off=True),
    "steady run-off": Member(steady=True, run_off=True),
}


def weights_from(log_evidence: dict[str, float], priors: Priors) -> dict[str, float]:
    """Reporting that has been steady may be starting to move, so some weight passes to its twin."""
    with np.errstate(divide="ignore"):
        scores = [
            np.log(MEMBERS[name].prior(priors)) + value for name, value in log_evidence.items()
        ]
    weights = dict(zip(log_evidence, special.softmax(scores), strict=True))
    names = {member: name for name, member in MEMBERS.items() if name in weights}
    for member, name in names.items():
        if member.steady and (twin := names.get(member._replace(steady=False))):
            passed = priors.change_probability * weights[name]
            weights[name], weights[twin] = weights[name] - passed, weights[twin] + passed
    kept = {name: weight for name, weight in weights.items() if weight >= LEAST_WEIGHT}
    return {name: float(weight / sum(kept.values())) for name, weight in kept.items()}
