"""A result as the files of a folder."""

import json

from bayes_ibnr.output.blocks import View
from bayes_ibnr.output.formats.page import to_page
from bayes_ibnr.output.formats.tables import to_csv, to_excel


def files_of(view: View) -> dict[str, bytes]:
    tables = view.tables()
    return {
        "summary.json": (json.dumps(view.summary, indent=2) + "\n").encode(),
        "report.html": to_page(view).encode(errors="replace"),
        "tables.xlsx": to_excel(
            {
                name: table
                for name, table in tables.items()
                if "draws" not in name and "set_aside" not in name
            }
        ),
        **{f"{name}.csv": to_csv(table) for name, table in tables.items()},
    }
