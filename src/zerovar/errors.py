"""The one exception and the one warning that zerovar addresses to its users."""

import difflib
from collections.abc import Collection, Iterable


class ZerovarError(ValueError):
    """A problem the user can fix. The message names the cause and, if there is one, the way out."""


class ZerovarWarning(UserWarning):
    """A reason to distrust a result that was computed all the same."""


def suggestion(word: object, known: Iterable[str]) -> str:
    """A "did you mean" to end a message with; empty if nothing is close."""
    close = difflib.get_close_matches(str(word), list(known), n=1)
    return f" (did you mean {close[0]!r}?)" if close else ""


def require_choice(name: str, value: object, choices: Collection[object]) -> None:
    if not any(value == choice for choice in choices):
        listed = ", ".join(map(repr, choices))
        raise ZerovarError(f"{name} must be one of {listed}, not {value!r}")


def require_integer(name: str, value: object, minimum: int) -> None:
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < minimum:
        raise ZerovarError(f"{name} must be an integer of at least {minimum}, not {value!r}")
