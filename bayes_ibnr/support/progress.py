"""Progress bars on standard error."""

import sys
from typing import Any


def progress_bar(label: str, total: int, show: bool | None) -> Any:
    """With `show=None`, a bar appears in a terminal or a notebook and not in a pipe."""
    from tqdm import tqdm

    if show is None:
        show = sys.stderr.isatty() or "ipykernel" in sys.modules
    layout = "{desc} {percentage:3.0f}%|{bar:30}| {elapsed}{postfix}"
    return tqdm(desc=label, total=total, disable=not show, leave=False, bar_format=layout)
