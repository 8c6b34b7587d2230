"""An actuary's judgements on a triangle of amounts."""

from typing import NamedTuple

# For each action: the columns that it needs, and those that it may have.
ACTIONS = {
    "exclude": ((), ("origin", "development")),
    "exclude_diagonal": (("origin", "development"), ()),
    "loss_ratio": (("origin", "value", "sd"), ()),
    "tail_factor": (("value", "sd"), ("development",)),
    "pattern": (("development", "value", "sd"), ()),
    "large_loss": (("origin", "value"), ("development", "sd")),
}


class Judgement(NamedTuple):
    """`development` is an age in months. With no `line`, it holds for every line."""

    action: str
    origin: str | None = None
    development: float | None = None
    line: str | None = None
    value: float | None = None
    sd: float | None = None
    reason: str = ""

    def __str__(self) -> str:
        places = [
            self.line and f"of {self.line}",
            self.origin and f"for {self.origin}",
            f"at {self.development:g} months" if self.development else None,
        ]
        return " ".join([self.action, *filter(None, places)])
