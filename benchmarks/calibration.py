"""Simulation-based calibration: the ranks of true values, on books from each model's prior."""

from common import options, show

import bayes_ibnr as bi

DELAY = bi.theory.ErlangMixture(weights=[1], shapes=[2], scales=[4])
LIKE = {"periods": 26, "claims_per_period": 40, "delay": DELAY}
MODELS = {
    "joint": bi.Model(
        "joint", states=2, max_components=1, priors={"rate_sd": 0.4, "delay_sd": 0.4}
    ),
    "blend": bi.Model("blend", priors={"rate_sd": 0.4, "curvature": 0.5}),
}


def main():
    given = options(__doc__, replications=200, method="nuts", models="joint,blend")
    for name in given.models.split(","):
        study = bi.study(
            "prior",
            like=LIKE,
            period="week",
            model=MODELS[name],
            methods=[given.method],
            replications=given.replications,
            chains=1,
            draws=600,
            executor=given.scheduler,
        )
        show(f"{name}, with {study.table['failed'].sum()} failed fits", study.calibration)


if __name__ == "__main__":
    main()
