"""What the package raises, and how it names things in a sentence."""

from collections.abc import Iterable


class DiagnosticsError(ValueError):
    """A result or an argument cannot be used; the message gives the remedy."""


def name_some(names: Iterable[object], most: int = 5) -> str:
    """List names for a sentence, cut short after `most`.

    >>> name_some("abcd", most=2), name_some("abc")
    ('a, b and 2 more', 'a, b and c')
    """
    words = [str(name) for name in names]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str) -> str:
    """
    >>> counted(1, "start"), counted(1200, "subject")
    ('1 start', '1,200 subjects')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
