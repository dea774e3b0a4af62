"""Options made from the signatures and docstrings of the library's functions."""

import inspect
import re
from argparse import BooleanOptionalAction
from collections.abc import Callable, Collection, Sequence
from functools import cache
from typing import Any, Literal, get_args, get_origin

import gxe_xr as gx


@cache
def documented(function: Callable[..., Any]) -> dict[str, str]:
    """Return the entries under Parameters in a docstring. One may be for several, as ``"a, b"``."""
    section = re.search(r"(?s)Parameters\n-+\n(.*?)(\n\n\S|$)", inspect.getdoc(function) or "")
    entries = re.findall(r"(?m)^(\S.*)\n((?: .*\n?|\n)+)", section[1] if section else "")
    return {names.split(" : ")[0]: " ".join(text.split()) for names, text in entries}


@cache
def keywords(function: Callable[..., Any]) -> dict[str, tuple[inspect.Parameter, str]]:
    """Return a function's parameters and their meanings, with those that its ``**options`` name."""
    found: dict[str, tuple[inspect.Parameter, str]] = {}
    texts = {name: text for key, text in documented(function).items() for name in key.split(", ")}
    for name, parameter in inspect.signature(function, eval_str=True).parameters.items():
        is_open = parameter.kind is parameter.VAR_KEYWORD
        text = texts.get("**" * is_open + name, "")
        other = re.search(r"(?:^As|, as) in `(\w+)`\.", text)
        theirs = keywords(getattr(gx, other[1])) if other else {}
        if is_open:
            found |= {each: theirs[each] for each in theirs if f"`{each}`" in text}
        else:
            found[name] = parameter, theirs[name][1] if name in theirs else text
    return found


def parsing(parameter: inspect.Parameter) -> dict[str, Any]:
    """Return the arguments of `add_argument` that follow from a parameter's type and default."""
    default = parameter.default
    kinds = [parameter.annotation, *get_args(parameter.annotation)]
    origins = {get_origin(kind): get_args(kind) for kind in kinds}
    how: dict[str, Any] = {"default": default}
    if default is parameter.empty:
        how = {"required": True}
    elif bool in kinds:
        how["action"] = "store_true" if default is False else BooleanOptionalAction
    elif Literal in origins:
        how["choices"] = origins[Literal]
    elif items := origins.get(Sequence) or origins.get(Collection):
        how |= {"nargs": "+", "type": items[0] if items[0] in (int, float) else str}
        if not default:  # given twice, a list grows, but not from a default such as "auto"
            how |= {"action": "extend", "default": None if default is None else []}
    elif str not in kinds and (int in kinds or float in kinds):
        how |= {"type": float if float in kinds else int, "metavar": "N"}
    return how
