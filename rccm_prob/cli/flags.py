"""Spell the library's arguments, in its messages, as the command's options."""

import ast
import inspect
import re
import shlex
from functools import cache

_TEXT = r"""'[^']*'|"[^"]*\""""
_VALUE = rf"{_TEXT}|True|False|\[(?:{_TEXT})(?:, (?:{_TEXT}))*\]"


@cache
def _argument() -> re.Pattern[str]:
    from rccm_prob.cli.fit import fit

    names = "|".join(["n_clusters", *inspect.signature(fit).parameters])
    return re.compile(rf"""(?<![\w/'"(.-])(?P<name>{names})\b(?P<equals>=(?P<value>{_VALUE})?)?""")


def with_flags(message: str) -> str:
    """
    >>> with_flags("Pass layout='roi_by_time', join_runs=True or header=False; raise max_iter.")
    'Pass --layout roi_by_time, --join-runs or --no-header; raise --max-iter.'
    >>> with_flags("Refit with adjust_for=['scan site', 'age'].")
    "Refit with --adjust-for 'scan site,age'."
    """
    return _argument().sub(_spell, message)


def _spell(match: re.Match[str]) -> str:
    name, value = match["name"].replace("_", "-"), match["value"] or ""
    name = "clusters" if name == "n-clusters" else name
    if not match["equals"] and "_" not in match["name"]:
        return match[0]
    if value in ("True", "False") or not match["equals"]:
        return f"--no-{name}" if value == "False" else f"--{name}"
    if value.startswith("["):
        return f"--{name} {shlex.quote(','.join(ast.literal_eval(value)))}"
    return f"--{name} {value[1:-1] or value}".rstrip()
