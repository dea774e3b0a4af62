"""The library's messages and docstrings, in the terms of the command line."""

import ast
import re
import shlex
from collections.abc import Collection
from typing import Any

LITERAL = r"""None|True|False|"[^"]*"|'[^']*'|\[".*?"\]|\{".*?["\]]\}|\([^()]*\)"""
# What no option stands for: the library's objects, and advice to call its functions.
PHRASES = {
    "`data`": "The data",
    "`post`": "The posterior",
    "`y`": "`outcome`",
    "extend(post, data, draws=...)": "`max_draws`",
    "Use select(post), or fit": "Fit",
    ", or leave them out of the prediction with post.sel(gene=...)": "",
    "The result's `table` has each one's warnings": "Each one's .json file has its warnings",
}


def _words(value: Any) -> list[str]:
    if isinstance(value, dict):
        return [f"{key}={word}" for key, each in value.items() for word in _words(each)]
    if isinstance(value, list | tuple):
        return [word for each in value for word in _words(each)]
    return ["none" if value is None else str(value)]


def flag(keyword: str) -> str:
    """Spell a keyword as an option."""
    return "--" + keyword.replace("_", "-")


def in_command_terms(message: str, options: Collection[str]) -> str:
    """Write `some_name` as ``--some-name``, and ``some_name="value"`` as ``--some-name value``.

    Only the keywords in `options` are rewritten.
    """

    def with_value(match: re.Match[str]) -> str:
        try:
            value = ast.literal_eval(match[2])
        except (ValueError, SyntaxError):  # a user's own text
            return match[0]
        if isinstance(value, bool):
            return flag(match[1] if value else f"no_{match[1]}")
        return shlex.join([flag(match[1]), *_words(value)])

    for phrase, replacement in PHRASES.items():
        message = message.replace(phrase, replacement)
    message = re.sub(
        rf"\b(\w+)=({LITERAL})", lambda m: with_value(m) if m[1] in options else m[0], message
    )
    return re.sub(r"`(\w+)`", lambda m: flag(m[1]) if m[1] in options else m[0], message)


def as_help(keyword: str, meaning: str, options: Collection[str]) -> str:
    """Turn a keyword's entry in a docstring into its option's help."""
    meaning = re.sub(r"``(None|True|False|\[\".*?\])``", rf"{keyword}=\1", meaning)
    return in_command_terms(meaning.replace("``", ""), options).replace("`", "").replace("%", "%%")
