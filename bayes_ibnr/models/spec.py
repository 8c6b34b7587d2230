"""`Model`: which model to fit and with which parts, from Python or from a TOML file."""

import os
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from bayes_ibnr.data.calendar import iso
from bayes_ibnr.data.dates import parse_day
from bayes_ibnr.models.priors import check_priors
from bayes_ibnr.support.errors import InputError, check_choice, check_number, check_whole
from bayes_ibnr.support.limits import MAX_COMPONENTS, MAX_HORIZON_DAYS, MAX_STATES

METHODS = {"paper": ("em",), "joint": ("nuts", "em"), "dynamic": ("nuts",)}

_SEARCHED = ("max_states", "criterion", "search", "max_components")
_SWITCHES = (
    *("level", "trend", "seasonality", "weekday", "drift", "shocks", "backlog"),
    *("overdispersion", "state_delays"),
)
_SETTINGS = {
    "paper": (*_SEARCHED, "mature_days"),
    "joint": (*_SEARCHED, "priors"),
    "dynamic": (*_SWITCHES, "holidays", "change_points", "window", "priors"),
}


@dataclass(frozen=True)
class Model:
    """A model and its settings. docs/models.md says what each does and when to change it."""

    name: str = "dynamic"
    _: KW_ONLY
    states: int | None = None
    tail_factor: float | None = None
    priors: Mapping[str, float] = field(default_factory=dict)
    # paper and joint
    max_states: int | None = None
    criterion: str | None = None
    search: str = "fast"
    max_components: int | None = None
    mature_days: int | None = None
    # dynamic
    level: bool = True
    trend: bool = True
    seasonality: bool = True
    weekday: bool = True
    drift: bool = True
    shocks: bool = True
    backlog: bool = True
    overdispersion: bool = True
    state_delays: bool = False
    holidays: str | Sequence[Any] = ()
    change_points: Sequence[Any] = ()
    window: int = 104

    def __post_init__(self) -> None:
        check_choice("The model", self.name, METHODS)
        check_choice("search", self.search, ("fast", "paper"))
        check_whole("window", self.window, 8, 520)
        if self.criterion is not None:
            check_choice("criterion", self.criterion, ("aic", "bic"))
        if self.tail_factor is not None:
            check_number("tail_factor", self.tail_factor, 1, 100)
        ceilings = {
            "states": MAX_STATES,
            "max_states": MAX_STATES,
            "max_components": MAX_COMPONENTS,
            "mature_days": MAX_HORIZON_DAYS,
        }
        for name, ceiling in ceilings.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check_whole(name, getattr(self, name), 1, ceiling))
        for name in _SWITCHES:
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} must be true or false; got {getattr(self, name)!r}.")
        if not isinstance(self.priors, Mapping):
            raise InputError("priors must map names to numbers, such as {'drift': 0.5}.")
        object.__setattr__(self, "priors", check_priors(self.priors, self.name))
        object.__setattr__(self, "change_points", _dates("change_points", self.change_points))
        if not isinstance(self.holidays, str):
            object.__setattr__(self, "holidays", _dates("holidays", self.holidays))
        for item in fields(self):
            default = {} if item.name == "priors" else item.default
            if item.name not in self.settings() and getattr(self, item.name) != default:
                raise InputError(f"The {self.name} model has no use for {item.name}. Leave it out.")

    def as_known_on(self, day: int) -> "Model":
        """The model without the change points that still lay ahead."""
        return replace(
            self, change_points=[date for date in self.change_points if date <= iso(day)]
        )

    def settings(self) -> dict[str, Any]:
        """The settings that this model uses; `Model(**settings)` makes it again."""
        used = ("name", "states", "tail_factor", *_SETTINGS[self.name])
        return {name: value for name, value in asdict(self).items() if name in used}


def _dates(name: str, values: Any) -> tuple[str, ...]:
    if isinstance(values, str) or not hasattr(values, "__iter__"):
        raise InputError(f"{name} must be a list of dates; got {values!r}.")
    return tuple(iso(parse_day(f"Each of {name}", value)) for value in values)


def choose_model(model: Any, method: str | None) -> tuple[Model, str]:
    """Resolve a name, a file or a `Model`, and the method that goes with it."""
    if method is not None:
        check_choice("The method", method, ("nuts", "em"))
    if model is None:
        model = "joint" if method == "em" else "dynamic"
    if isinstance(model, str) and model in METHODS:
        model = Model(model)
    elif isinstance(model, str | os.PathLike) and Path(model).is_file():
        model = _read_model(Path(model))
    elif not isinstance(model, Model):
        raise InputError(f"The model must be {', '.join(METHODS)} or a TOML file; got {model!r}.")
    allowed = METHODS[model.name]
    if method is not None and method not in allowed:
        raise InputError(
            f"The {model.name} model is fitted by {allowed[0]}, not by {method}. Leave the method "
            "out, or choose the joint model, which takes both."
        )
    return model, method or allowed[0]


def _read_model(path: Path) -> Model:
    try:
        settings = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, UnicodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{path.name} is not a TOML file in UTF-8: {error}. Mend it.") from None
    for name in settings:
        check_choice(f"A setting in {path.name}", name, [item.name for item in fields(Model)])
    return Model(**settings)
