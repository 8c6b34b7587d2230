"""`bayes-ibnr check`, which never imports JAX."""

import json
from argparse import Namespace
from functools import partial

from bayes_ibnr.api.summary import describe
from bayes_ibnr.cli.shared import check_out, choose_sheets, claims_of, finish, inputs_of
from bayes_ibnr.data.snapshot import known_claims
from bayes_ibnr.output.blocks import Block, Text
from bayes_ibnr.output.sections import data_verdict
from bayes_ibnr.output.tables import to_csv
from bayes_ibnr.reading.exposure import as_exposure
from bayes_ibnr.support.files import write_run


def run(options: Namespace) -> int:
    check_out(options)
    choose_sheets(options)
    claims = claims_of(options)
    if options.valuation_date is not None:
        claims = known_claims(claims, options.valuation_date)[0]
    found = describe(claims, as_exposure(options.exposure, claims.dialect))
    set_aside = claims.rows.set_aside
    blocks: list[Block] = [
        Text(
            f"{found['claims']:,} claims occurred from {found['first_occurrence']} to "
            f"{found['last_occurrence']} (dated by {found['dated_by']['occurrence']}), and were "
            f"reported from {found['first_report']} to {found['last_report']} (by "
            f"{found['dated_by']['report']}). The mean delay is {found['mean_delay_days']:.2f} "
            "days."
        ),
        Text(f"The file holds the reports up to {found['complete_until']}."),
        data_verdict(claims.rows, found),
    ]
    if len(set_aside):
        lines = set_aside.groupby("reason")["line"].agg(
            rows="size", lines=lambda own: ", ".join(map(str, own[:8])) + ", ..." * (len(own) > 8)
        )
        blocks.append(lines)
    files = (
        {}
        if options.out is None
        else {
            "summary.json": json.dumps(found, indent=2).encode(),
            "set_aside.csv": to_csv(set_aside),
        }
    )
    return finish(
        options, found, blocks, partial(write_run, files=files, inputs=inputs_of(options))
    )
