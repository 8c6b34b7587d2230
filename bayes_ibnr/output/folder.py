"""A result as a folder of files, which appear together or not at all."""

import json
from pathlib import Path

from bayes_ibnr.output.blocks import View
from bayes_ibnr.output.page import to_page
from bayes_ibnr.output.tables import to_csv, to_excel
from bayes_ibnr.support.files import PathLike, staged


def write_folder(folder: PathLike, view: View, others: dict[str, bytes]) -> list[Path]:
    tables = view.tables()
    files = {
        "summary.json": (json.dumps(view.summary, indent=2) + "\n").encode(),
        "report.html": to_page(view).encode(),
        "tables.xlsx": to_excel(
            {
                name: table
                for name, table in tables.items()
                if "draws" not in name and "set_aside" not in name
            }
        ),
        **{f"{name}.csv": to_csv(table) for name, table in tables.items()},
        **others,
    }
    return write_files(folder, files)


def write_files(folder: PathLike, files: dict[str, bytes]) -> list[Path]:
    with staged(folder) as scratch:
        for name, content in files.items():
            (scratch / name).write_bytes(content)
    return [Path(folder) / name for name in files]
