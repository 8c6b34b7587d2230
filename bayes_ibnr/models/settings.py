"""`Model`: which model to fit and with which parts, from Python or from a TOML file."""

import tomllib
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayes_ibnr.data.calendar import iso
from bayes_ibnr.data.spelling import DateLike, parse_day
from bayes_ibnr.models.claims.priors import CLAIM_PRIORS
from bayes_ibnr.models.parts.prior_distributions import SITES, checked_distribution
from bayes_ibnr.models.parts.priors import DYNAMIC_PRIORS, JOINT_PRIORS, Priors
from bayes_ibnr.models.parts.user_function import UserFunction, user_function
from bayes_ibnr.models.triangle.priors import NORMALS, TrianglePriors
from bayes_ibnr.models.triangle.priors import SITES as TRIANGLE_SITES
from bayes_ibnr.support.errors import InputError, check_choice, check_number, check_whole
from bayes_ibnr.support.files import PathLike
from bayes_ibnr.support.limits import MAX_COMPONENTS, MAX_HORIZON_DAYS, MAX_STATES

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_SEARCHED = ("states", "max_states", "criterion", "search", "max_components")
_SWITCHES = (
    *("level", "trend", "seasonality", "weekday", "drift", "shocks", "backlog"),
    *("overdispersion", "state_delays"),
)
_DYNAMIC = ("states", *_SWITCHES, "holidays", "change_points", "window", "priors")
_SETTINGS = {
    "paper": (*_SEARCHED, "mature_days"),
    "joint": (*_SEARCHED, "priors"),
    "dynamic": _DYNAMIC,
    "blend": _DYNAMIC,
    "custom": (*_DYNAMIC, "function"),
    "triangle": ("priors", "function"),
}
FOR_ANY_DATA = ("blend", "custom")  # Given a triangle, these stand for the triangle model.
TRIANGLE_PRIORS = tuple(name for name in TrianglePriors._fields if name not in Priors._fields)
_PRIORS = {"dynamic": DYNAMIC_PRIORS, "blend": DYNAMIC_PRIORS, "custom": Priors._fields}


@dataclass(frozen=True)
class Model:
    """A model and its settings. docs/models.md says what each does and when to change it."""

    name: str = "blend"
    _: KW_ONLY
    states: int | None = None
    tail_factor: float | None = None
    priors: Mapping[str, "float | str | Distribution"] = field(default_factory=dict)
    # paper and joint
    max_states: int | None = None
    criterion: str | None = None
    search: str = "fast"
    max_components: int | None = None
    mature_days: int | None = None
    # dynamic and blend
    level: bool = True
    trend: bool = True
    seasonality: bool = True
    weekday: bool = True
    drift: bool = True
    shocks: bool = True
    backlog: bool = True
    overdispersion: bool = True
    state_delays: bool = True
    holidays: str | Sequence[DateLike] = ()
    change_points: Sequence[DateLike] = ()
    window: int = 104
    # custom
    function: Callable[..., object] | PathLike | None = None

    def __post_init__(self) -> None:
        check_choice("The model", self.name, _SETTINGS)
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
        object.__setattr__(self, "priors", self._checked_priors())
        if self.function is not None:
            object.__setattr__(self, "function", user_function(self.function))
        object.__setattr__(self, "change_points", _dates("change_points", self.change_points))
        if not isinstance(self.holidays, str):
            object.__setattr__(self, "holidays", _dates("holidays", self.holidays))
        for item in fields(self):
            default = {} if item.name == "priors" else item.default
            if item.name not in self._used() and getattr(self, item.name) != default:
                raise InputError(f"The {self.name} model has no use for {item.name}. Leave it out.")

    def _checked_priors(self) -> dict[str, float | str]:
        """A number sets a prior's scale. A distribution, kept as its text, replaces the prior."""
        names: Sequence[str]
        if self.name == "triangle":
            names, places = TrianglePriors._fields, list(TRIANGLE_SITES)
        else:
            names = (*self.prior_names, *CLAIM_PRIORS)
            places = [name for name in names if name in SITES]
            places += [site for name in places for site in SITES[name]]
        if self.name in FOR_ANY_DATA:
            names, places = (*names, *TRIANGLE_PRIORS), [*places, *TRIANGLE_SITES]
        checked: dict[str, float | str] = {}
        for name, value in self.priors.items():
            if isinstance(value, str) or hasattr(value, "log_prob"):
                if self.name != "custom" and not self.function:
                    subject = f"A distribution's place in the {self.name} model"
                    check_choice(subject, name, dict.fromkeys(places))
                checked[name] = checked_distribution(name, value)
            else:
                check_choice(f"A prior of the {self.name} model", name, names)
                # The mean of a normal prior may have either sign.
                lowest = -50 * (name in NORMALS and name in TRIANGLE_PRIORS)
                checked[name] = check_number(f"The prior {name}", value, lowest, above=True)
        return checked

    def as_known_on(self, day: int) -> "Model":
        """Return the model without the change points that still lay ahead."""
        return replace(
            self, change_points=[date for date in self.change_points if str(date) <= iso(day)]
        )

    @property
    def prior_names(self) -> tuple[str, ...]:
        return _PRIORS.get(self.name, JOINT_PRIORS)

    @property
    def label(self) -> str:
        """The model's name, or that of the user's function."""
        return self.function.name if isinstance(self.function, UserFunction) else self.name

    @property
    def path(self) -> Path | None:
        """The file that the user's function was read from."""
        return getattr(self.function, "path", None)

    def _used(self) -> set[str]:
        return {"name", "tail_factor", *_SETTINGS[self.name]}

    def settings(self) -> dict[str, Any]:
        """Return the settings that this model uses, from which `Model` makes it again."""
        used = self._used() - {"function"}
        return {
            item.name: copy(getattr(self, item.name)) for item in fields(self) if item.name in used
        }


def _dates(name: str, values: object) -> tuple[str, ...]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{name} must be a list of dates; got {values!r}.")
    return tuple(iso(parse_day(f"Each of {name}", value)) for value in values)


def read_model(path: Path) -> Model:
    try:
        settings = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, UnicodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{path.name} is not a TOML file in UTF-8: {error}. Mend it.") from None
    for name in settings:
        check_choice(f"A setting in {path.name}", name, [item.name for item in fields(Model)])
    if isinstance(settings.get("function"), str):
        settings = {"name": "custom"} | settings | {"function": path.parent / settings["function"]}
    return Model(**settings)
