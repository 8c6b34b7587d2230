"""What each judgement does to a reserve, and whether the data agrees with it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_ibnr.data.money import Judgement
from bayes_ibnr.inference.posterior import Inference
from bayes_ibnr.models.triangle.judgements import age_of, origin_of
from bayes_ibnr.models.triangle.model import FittedTriangle, TriangleModel, TriangleProblem
from bayes_ibnr.predict.exhibit import TOTAL
from bayes_ibnr.predict.flows import NOMINAL

CONFLICT = 2.5  # standard deviations


def effects_of(
    problem: TriangleProblem, fitted: FittedTriangle, inference: Inference
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """Fit again without each in turn, by the same method and seed.

    Return the judgements with their effects, the effects by origin, and any conflicts.
    """
    inference, rows, notes = inference._replace(progress=False), [], []
    by_origin = pd.DataFrame(index=pd.Index(problem.stated.labels, name="origin"))
    for place, judgement in enumerate(problem.judgements):
        others = problem.judgements[:place] + problem.judgements[place + 1 :]
        without = TriangleModel().fit(replace(problem, judgements=others), inference)
        implied, conflict = _implied(problem, judgement, without), False
        if implied is not None:
            distance = abs(implied.mean() - (judgement.value or 0))
            conflict = bool(distance > CONFLICT * np.hypot(implied.std(), judgement.sd or 0))
        if implied is not None and conflict:
            notes.append(
                f"The data conflicts with the judgement '{judgement}'. It says "
                f"{judgement.value:g}, where the rest gives {implied.mean():.3g}, give or take "
                f"{implied.std():.2g}."
            )
        by_origin[f"{place + 1}. {judgement}"] = fitted.expected - without.expected
        effect = float((fitted.expected - without.expected).sum())
        rows.append(judgement._asdict() | {"effect": effect, "conflict": conflict})
    by_origin.loc[TOTAL] = by_origin.sum()
    return pd.DataFrame(rows), by_origin, notes


def _implied(
    problem: TriangleProblem, judgement: Judgement, fitted: FittedTriangle
) -> np.ndarray | None:
    """Return draws of the quantity that a judgement states, if it states one."""
    triangle, parameters = problem.stated.completed(), fitted.groups["posterior"]
    if judgement.action == "pattern":
        return parameters["pattern"][..., age_of(triangle, judgement)]
    if judgement.action == "tail_factor":
        if judgement.development in triangle.ages:
            return 1 / parameters["pattern"][..., age_of(triangle, judgement)]
        return parameters["tail_factor"]
    if judgement.action != "loss_ratio" or triangle.whole_premium is None:
        return None
    origin = origin_of(triangle, judgement)
    ultimate = triangle.latest(triangle.paid)[origin] + fitted.flows.table(None, NOMINAL)[
        :, origin
    ].sum(1)
    return ultimate / (triangle.whole_premium * triangle.occurred)[origin]
