"""Pieces of error messages. They stay short and printable whatever the input was."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches

_MAX_LENGTH = 70


def quoted(value: object) -> str:
    """A value as an error message quotes it."""
    if isinstance(value, str):
        return repr(value[:_MAX_LENGTH]) + ("..." if len(value) > _MAX_LENGTH else "")
    if value is None:
        return "no value"
    if isinstance(value, Mapping):
        return "a mapping"
    if isinstance(value, list | tuple):
        return "a list"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) or (isinstance(value, int) and value.bit_length() <= 64):
        return str(value)
    return f"a value of type {type(value).__name__}"


def printable(text: str) -> str:
    """Text from a file or a bag, with `?` in place of each unprintable character."""
    return "".join(c if c.isprintable() else "?" for c in text)


def listed(names: Iterable[str], most: int = 12) -> str:
    """`a, b, c`, cut short if there are many."""
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` may be a misspelling of, if there is one."""
    by_folded = {name.casefold(): name for name in known}
    close = get_close_matches(word[:_MAX_LENGTH].casefold(), by_folded, n=1)
    return by_folded[close[0]] if close else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """`did you mean ...?` if a known word is near, or else the choices."""
    known = list(known)
    near = nearest(word, known)
    return f"did you mean {near!r}?" if near else f"choose from {listed(known)}"
