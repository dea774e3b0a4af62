"""The ``gxe-xr`` command, a thin layer over the library."""

import logging
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from ..system.console import tolerate_any_text
from .arguments import parse

USERS_MISTAKES = (ValueError, OSError, MemoryError, ImportError, FloatingPointError)


def _say(terms: Callable[[str], str], kind: str, message: Any) -> None:
    print(f"gxe-xr: {kind}: {terms(str(message))}", file=sys.stderr)


def _show(say: Any, usual: Any, message: Any, category: type, *place: Any) -> None:
    """Say the library's warnings as the command's. Another library's are not advice to a user."""
    if category.__module__.startswith("gxe_xr."):
        say("warning", message)
    else:
        usual(message, category, *place)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command.

    Parameters
    ----------
    arguments
        The words after ``gxe-xr``. The default is those of this process.

    Returns
    -------
    int
        The exit code: 0, 1 for a problem with the input or output, or 130 after Ctrl-C.
    """
    tolerate_any_text()
    options = parse(arguments)
    say = partial(_say, options.terms)
    logger, handler = logging.getLogger("gxe_xr"), logging.StreamHandler()
    level, propagate = logger.level, logger.propagate
    # bed-reader gives the root logger a handler, which would repeat each line.
    logger.propagate = False
    logger.addHandler(handler)
    logger.setLevel(logging.WARNING if getattr(options, "quiet", False) else logging.INFO)
    try:
        with warnings.catch_warnings(action="always", category=UserWarning):
            warnings.showwarning = partial(_show, say, warnings.showwarning)
            options.run(options)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except USERS_MISTAKES as error:
        say("error", error)
        return 1
    except KeyboardInterrupt:
        resumable = getattr(options, "checkpoint", None) or "traits" in options
        say("stopped", "The same command resumes." if resumable else "Nothing was written.")
        return 130
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate
    return 0
