"""The formula of the features. It is parsed, and no part of it is ever run."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from bayes_ibnr.data.features import CATEGORY, GROUP, PARTS
from bayes_ibnr.support.errors import InputError, check_choice
from bayes_ibnr.support.limits import MAX_FEATURES, MAX_FORMULA_LENGTH

Formula: TypeAlias = str | Mapping[str, str]

_USAGE = (
    'Write column names joined by +, as in "type + age + C(code) + (1|office)", and put a name '
    "with spaces between backticks."
)


class Mention(NamedTuple):
    """A column as the formula names it. A bare name has no kind until its values are seen."""

    column: str
    kind: str | None
    parts: tuple[str, ...]


def formula_text(formula: Formula) -> str:
    """Return one line, in which each part may have a formula, as in "delay ~ a; rate ~ a + b"."""
    if isinstance(formula, Mapping):
        formula = "; ".join(f"{part} ~ {terms}" for part, terms in formula.items())
    if not isinstance(formula, str) or len(formula) > MAX_FORMULA_LENGTH:
        raise InputError(
            f"features must be a formula of at most {MAX_FORMULA_LENGTH:,} characters. {_USAGE}"
        )
    mentions_in(formula)
    return formula


def mentions_in(formula: str) -> list[Mention]:
    parts: dict[tuple[str, str | None], set[str]] = {}
    for line in formula.split(";"):
        description = _parsed(line)
        own = PARTS if description.response is None else (description.response.term.name,)
        check_choice("The name before ~", own[0], PARTS)
        for mention in (
            *map(_common, description.common_terms),
            *map(_group, description.group_terms),
        ):
            if mention:
                parts.setdefault(mention, set()).update(own)
    if not 0 < len(parts) <= MAX_FEATURES:
        raise InputError(
            f"The formula has {len(parts)} features, and needs from 1 to {MAX_FEATURES}. {_USAGE}"
        )
    return [Mention(*mention, tuple(sorted(own))) for mention, own in parts.items()]


def _parsed(line: str) -> Any:
    import formulae
    from formulae.parser import Parser
    from formulae.scanner import Scanner

    text = line.strip().removeprefix("~")
    try:
        parser = Parser(Scanner(text).scan())
        # The library stops in silence at a token that it cannot use, and expands every product.
        if any(token.lexeme in ("*", "**", ":", "/") for token in parser.tokens):
            raise ValueError("Interactions are not supported; make a column that joins the two")
        parser.parse()
        if not parser.at_end():
            raise ValueError(f"it goes wrong at {parser.peek().lexeme!r}")
        return formulae.model_description(text)
    except Exception as error:  # The library has no common class for what it refuses.
        raise InputError(
            f"The formula {line.strip()!r} cannot be read ({error}). {_USAGE}"
        ) from None


def _common(term: Any) -> tuple[str, str | None] | None:
    """Return None for the intercept."""
    if not hasattr(term, "components"):
        return None
    (component,) = term.components
    call = getattr(component, "call", None)
    if call is None:
        return str(component.name), None
    if (
        call.callee == "C"
        and not call.kwargs
        and len(call.args) == 1
        and hasattr(call.args[0], "name")
    ):
        return call.args[0].name, CATEGORY
    raise InputError(
        f"A formula runs no function, such as {term.name!r}. Make a column of its values."
    )


def _group(term: Any) -> tuple[str, str | None]:
    named = _common(term.factor)
    if hasattr(term.expr, "components") or named is None:
        raise InputError(f"A group term must have the form (1|column); got {term.name!r}.")
    return named[0], GROUP
