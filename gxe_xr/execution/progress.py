"""Progress as a bar in terminals and notebooks, and as a few plain lines in log files."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

Progress = bool | Callable[[int, int], object]
LOG_SECONDS = 15.0


@contextmanager
def reporting(
    progress: Progress, title: str, done: int, total: int, unit: str
) -> Iterator[Callable[..., None]]:
    """Yield a function that takes the amount of newly finished work, and any new total."""
    if sys.stderr is None and not callable(progress):  # pythonw has no console
        progress = False
    with ExitStack() as stack:
        show = progress if callable(progress) else _log_lines(title, unit) if progress else None
        if (
            progress
            and not callable(progress)
            and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        ):
            show = stack.enter_context(_bar(title, done, total, unit))

        def advance(amount: int, new_total: int = 0) -> None:
            nonlocal done, total
            done, total = done + amount, new_total or total
            if show is not None:
                show(done, total)

        advance(0)
        yield advance


@contextmanager
def _bar(title: str, done: int, total: int, unit: str) -> Iterator[Callable[[int, int], None]]:
    with warnings.catch_warnings(action="ignore"):  # about ipywidgets, which is optional
        from tqdm.auto import tqdm
    with tqdm(desc=title, initial=done, total=total, unit=f" {unit}", smoothing=0.05) as bar:

        def show(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield show


def _log_lines(title: str, unit: str) -> Callable[[int, int], None]:
    began = time.monotonic()
    last_time, last_share = -LOG_SECONDS, -1.0

    def show(done: int, total: int) -> None:
        nonlocal last_time, last_share
        elapsed, share = time.monotonic() - began, done / total if total else 1.0
        if not total and done:  # the amount is not known
            if elapsed - last_time >= LOG_SECONDS:
                last_time = elapsed
                print(f"{title}: {done:,} {unit}, {elapsed:.0f} s", file=sys.stderr, flush=True)
        elif share == 1 or (elapsed - last_time >= LOG_SECONDS and share - last_share >= 0.02):
            last_time, last_share = elapsed, share
            line = f"{title}: {int(100 * share)}% ({done:,} of {total:,} {unit}), {elapsed:.0f} s"
            print(line, file=sys.stderr, flush=True)

    return show
