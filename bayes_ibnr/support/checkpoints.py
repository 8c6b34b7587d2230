"""Keeping each finished task's result, so that a run that was cut short resumes."""

import hashlib
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from bayes_ibnr.support.files import PathLike, write_whole
from bayes_ibnr.support.tasks import Executor, Failure, Key, run_tasks
from bayes_ibnr.support.version import source_digest, versions


def resumed(
    tasks: Mapping[Key, Callable[[], Any]],
    stores: Mapping[Key, Path],
    executor: Executor,
    progress: bool | None,
    label: str,
) -> tuple[dict[Key, Any], list[str]]:
    """Run the tasks whose scores are not in their stores yet, and keep each as it comes."""
    results = {key: found for key, path in stores.items() if (found := _recall(path))}
    folder = next(iter(stores.values())).parent if results else None
    notes = [f"{len(results)} finished fits were taken from {folder}."] if results else []
    pending = {key: task for key, task in tasks.items() if key not in results}
    for key, result in run_tasks(pending, executor=executor, label=label, progress=progress):
        results[key] = result
        if key in stores and not isinstance(result, Failure) and source_digest():
            write_whole(stores[key], json.dumps(result).encode())
    return {key: results[key] for key in tasks}, notes


def checkpoint(folder: PathLike, label: str, *inputs: object) -> Path:
    """Anything that could change a score changes the name under which it is kept."""
    text = json.dumps([inputs, versions(), source_digest()])
    return Path(folder) / f"{label}-{hashlib.sha256(text.encode()).hexdigest()[:16]}.json"


def _recall(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
