"""The apostrophe that keeps a label as text in a spreadsheet."""

import re

MONTH = "(jan|feb|mar|march|apr|may|jun|jul|aug|sep|sept|oct|nov|dec)"
FLAGS = re.IGNORECASE | re.DOTALL | re.VERBOSE
# What a spreadsheet would run. A sign alone, or a signed number, is harmless.
FORMULA = re.compile(r"(?![+-]\d*\.?\d*$) (\s*[=+\-@].* | [\t\r].*)", FLAGS)
# That, and what it would turn into another number, a date or a truth value.
RETYPED = re.compile(
    rf"""\s*[=+\-@'].* | [\t\r].*
    | 0\d+ | \d{{12,}} | \d+[.,]\d*0 | \d+e[-+]?\d+
    | \d+([-/:]\d+)+ | {MONTH}[- ]?\d+ | \d+[- ]?{MONTH}
    | true | false""",
    FLAGS,
)


def guarded(label: str, risk: re.Pattern[str]) -> str:
    """Put an apostrophe before a label that is at risk."""
    return f"'{label}" if risk.fullmatch(label) else label


def unguarded(text: str) -> str:
    """Undo that. The GDC writes '-- for a missing value."""
    return text[1:] if text[:1] == "'" and text != "'--" and RETYPED.fullmatch(text, 1) else text
