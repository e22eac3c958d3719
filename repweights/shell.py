"""Spell commands and options so that they work when they are pasted into a shell."""

import csv
import io
import re
import shlex
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from repweights.option_values import Spec
from repweights.options import Options, dashed


def typed(settings: Mapping[str, Any], *groups: type[Options]) -> list[str]:
    """Each option with its value. A list has commas, unless `groups` say that its option is repeated."""
    specs = {name: spec for group in groups for name, spec in group.specs().items()}
    phrases = []
    for name, value in settings.items():
        is_list = isinstance(value, list | tuple)
        items = list(value) if is_list else [value]
        has_commas = _takes_commas(specs[name]) if name in specs else is_list
        if has_commas:
            items = [_comma_separated(items)]
        phrases += [dashed(name) if item is True else f"{dashed(name)} {quoted(_spelled(item))}" for item in items]
    return phrases


def _takes_commas(spec: Spec) -> bool:
    return spec.kind in ("list", "numbers", "bounds") and not spec.items


def _comma_separated(items: Sequence[Any]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="").writerow(map(_spelled, items))
    return text.getvalue()


def quoted(word: str) -> str:
    if sys.platform != "win32":
        return shlex.quote(word)
    return word if re.fullmatch(r"[\w./:\\-]+", word) else '"' + word.replace('"', '\\"') + '"'


def folded(phrases: Sequence[str], width: int) -> list[str]:
    """The lines of one command. Windows' shells continue a line in different ways, so there it is not folded."""
    if sys.platform == "win32":
        return [" ".join(phrases)]
    lines = [phrases[0]]
    for phrase in phrases[1:]:
        if len(f"{lines[-1]} {phrase} \\") > width:
            lines[-1] += " \\"
            lines.append(f"  {phrase}")
        else:
            lines[-1] += f" {phrase}"
    return lines


def _spelled(value: Any) -> str:
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def as_typed(settings: Mapping[str, Any]) -> str:
    """Options for the advice in a message, on one line."""
    return " ".join(typed(settings))


def missing_option(column: str, codes: Iterable[str]) -> str:
    """The option that makes these codes of a column missing, for the advice in a message."""
    return as_typed({"missing": f"{column}={','.join(codes)}"})
