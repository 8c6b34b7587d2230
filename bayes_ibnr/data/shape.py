"""What a table of claims was taken to be."""

from dataclasses import dataclass, field

SHAPES = {
    "claims": "one row for each claim",
    "counts": "counts of new claims",
    "cumulative": "counts that are cumulative over the report dates",
    "transactions": "several transactions for each claim",
    "snapshots": "each claim once for each evaluation date",
    "triangle": "a triangle of counts",
}
AMOUNTS = "amounts"


@dataclass(frozen=True)
class Shape:
    """`kind` is one of SHAPES. `columns` has each role's column, and `notes` what was guessed.

    `segments` are the columns, such as a line of business, that tell rows of equal dates apart.
    """

    kind: str = "claims"
    columns: dict[str, str] = field(default_factory=dict)
    segments: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def in_words(kind: str, columns: dict[str, str]) -> str:
    roles = ", ".join(f"{name!r} as the {role}" for role, name in columns.items())
    return f"The table was read as {SHAPES.get(kind, 'a triangle of amounts')}, with {roles}."
