"""What is said of a study."""

import json
from functools import partial

from bayes_ibnr.output.blocks import Block, Figure, Text, View, titled
from bayes_ibnr.output.views.sections import heading, reproduction, settings_of
from bayes_ibnr.workflow.study import StudyRecord


def study_view(study: StudyRecord) -> View:
    table, differences = study.table, study.differences
    tables = {"table": table, "differences": differences, "calibration": study.calibration}
    ranks = titled("The ranks of the true values", tables["calibration"])
    shown = ["bias", "inside_50", "inside_90", "inside_90_se", "width", "crps", "crps_se", "failed"]
    held = study.by_book.fillna({"inside_90": 0}).groupby("method", sort=False)["inside_90"].mean()
    verdict = ", ".join(f"{share:.0%} by {method}" for method, share in held.items())
    books = len(study.by_book) // len(held)
    paired = titled(f"Less {held.index[0]}, book by book", differences.filter(regex="90|crps"))

    def details() -> list[Block]:
        from bayes_ibnr.output.plots.results import pit
        from bayes_ibnr.output.plots.studies import coverage

        return [
            Figure(partial(coverage, study), "A calibrated method follows the dashed line."),
            Figure(partial(pit, study), "So does the distribution of its PITs."),
            heading("Method"),
            Text(
                "Each book is simulated, so its true IBNR is known. The bias is a share of the "
                "mean truth, and the width is that of the 90% interval. CRPS is the mean absolute "
                "error of a whole distribution; lower is better. An se is the Monte Carlo "
                "standard error of the column before it."
            ),
            *reproduction(study.provenance),
        ]

    return View(
        f"A study of {books:,} simulated books",
        {name: json.loads(t.reset_index().to_json(orient="records")) for name, t in tables.items()}
        | {"simulated": True, "converged": not table["failed"].any(), "warnings": study.warnings},
        [
            Text(f"On {books:,} simulated books, the 90% intervals held {verdict}.", "answer"),
            table[shown],
            *[paired] * (len(held) > 1),
            *[ranks] * (len(ranks) > len(table)),
        ],
        details,
        lambda: tables | {"by_book": study.by_book, "settings": settings_of(study.provenance)},
    )
