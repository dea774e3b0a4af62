"""The library's messages, in the terms of the command line."""

import json
import re
import shlex
from typing import Any

# The library's messages name Python arguments and functions. These are their counterparts here.
WORDING: dict[str, Any] = {
    r'adjust=\[?("\w+"(?:, "\w+")*)\]?': lambda m: "--adjust " + re.sub('[",]', "", m[1]),
    r"adjust=None": "--adjust none",
    r'match_ids="(\w+)"': r"--match-ids \1",
    r'missing_values=\{"(.*?)": "(.*?)"\}': lambda m: (
        "--missing-values " + shlex.quote(f"{m[1]}={m[2]}")
    ),
    r'missing_values=\{"(.*?)": (\[.*?\])\}': lambda m: (
        "--missing-values " + shlex.join(f"{m[1]}={mark}" for mark in json.loads(m[2]))
    ),
    r'likelihood="(\w+)"': r"--likelihood \1",
    r"Build the data with detection_limits=\((\S+), (\S+)\)": r"Give --detection-limits \1 \2",
    r"with extend\(post, data, draws=\.\.\.\) or": "with `max_draws` or",
    r"Use select\(post\), or fit": "Fit",
    r", or leave them out of the prediction with post\.sel\(gene=\.\.\.\)": "",
    r"The result's `table` has each one's warnings": "Each one's .json file has its warnings",
    r"`p_value`": "`screen`",
    r"`data`": "The data",
    r"`post`": "The posterior",
    r"`y`": "`outcome`",
}


def in_command_terms(message: str, flags: set[str]) -> str:
    """Rewrite a message. `flags` are the arguments that are options of the command."""
    for pattern, replacement in WORDING.items():
        message = re.sub(pattern, replacement, message)
    return re.sub(
        r"`(\w+)`", lambda m: "--" + m[1].replace("_", "-") if m[1] in flags else m[0], message
    )
