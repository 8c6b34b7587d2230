"""What every result can do: show itself, and write itself.

These methods are the only imports that point up the layers. They are made when called, so that a
result is one class, and so that a fit does not wait for the libraries that draw and store it.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayes_ibnr.support.files import PathLike, write_run, write_whole

if TYPE_CHECKING:
    from bayes_ibnr.output.blocks import View


class Result:
    inputs: tuple[Path, ...]  # the files that were read, which no output may replace

    @property
    def alarms(self) -> list[str]:
        """Why the answer is out of all proportion, if it is. They also lead the warnings."""
        return []

    def view(self, horizon_days: int | None = None) -> "View":
        from bayes_ibnr.output.views.dispatch import view_of

        return view_of(self, horizon_days).with_alarms(self.alarms)

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with --json."""
        return self.view().summary

    def write(self, folder: PathLike) -> list[Path]:
        """Write what the command writes with --out, in place of any earlier run."""
        return write_run(folder, self.files(), self.inputs, self.files_kept()).paths

    def files(self, horizon_days: int | None = None) -> dict[str, bytes]:
        from bayes_ibnr.output.formats.folder import files_of

        return files_of(self.view(horizon_days))

    def files_kept(self) -> tuple[Path, ...]:
        """The files that were written while it was computed."""
        return ()

    def __repr__(self) -> str:
        from bayes_ibnr.output.formats.terminal import to_text

        return to_text(self.view().brief())

    def _repr_html_(self) -> str:
        from bayes_ibnr.output.formats.page import to_html

        return to_html(self.view().brief())


class SavedResult(Result):
    """A prediction that can be saved. One of counts takes a horizon."""

    def save(self, path: PathLike) -> None:
        """Write one netCDF file that `load` and ArviZ can open, replacing any at that path."""
        write_whole(path, self._as_bytes(None), self.inputs)

    def to_dict(self, *, horizon_days: int | None = None) -> dict[str, Any]:
        """What the command prints with --json."""
        return self.view(horizon_days).summary

    def write(self, folder: PathLike, *, horizon_days: int | None = None) -> list[Path]:
        """Write what the command writes with --out, in place of any earlier run."""
        return write_run(folder, self.files(horizon_days), self.inputs).paths

    def files(self, horizon_days: int | None = None) -> dict[str, bytes]:
        return super().files(horizon_days) | {"fit.nc": self._as_bytes(horizon_days)}

    def stored(self) -> "SavedResult":
        """What its file holds."""
        return self

    def _as_bytes(self, horizon_days: int | None) -> bytes:
        from bayes_ibnr.storage.saved import to_bytes

        return to_bytes(self.stored(), horizon_days)
