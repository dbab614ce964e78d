"""The progress line and the summaries that commands print. Users' text is never markup."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from kelvolt.run import Progress

# Without a terminal, such as in a log, lines cannot be taken back. So progress shows only in a run
# longer than the first of these seconds, and then at intervals of the second.
_SILENT_SECONDS, _LOG_SECONDS = 60.0, 10.0


def describe(progress: Progress) -> str:
    parts = [f"{progress.seconds:5.1f} s", progress.phase]
    if progress.cost is not None:
        parts.append(f"cost {progress.cost:,.2f}")
    if progress.lower_bound is not None:
        parts.append(f"bound {progress.lower_bound:,.2f}")
    if progress.gap is not None:
        parts.append(f"gap {progress.gap:.3%}")
    return "  ".join(parts)


@contextmanager
def progress_line(
    quiet: bool = False, verbose: bool = False
) -> Iterator[Callable[[Progress], None] | None]:
    """Yield a callback that shows progress on standard error."""
    if quiet:
        yield None
    elif console := _terminal():
        from rich.text import Text

        with console.status("starting") as status:
            yield lambda progress: status.update(
                Text(describe(progress), no_wrap=True, overflow="ellipsis")
            )
    else:
        due = 0.0 if verbose else _SILENT_SECONDS

        def log(progress: Progress) -> None:
            nonlocal due
            if progress.seconds >= due and progress.lower_bound is not None:
                due = progress.seconds + _LOG_SECONDS
                print(describe(progress), file=sys.stderr)

        yield log


def _terminal() -> Any:
    """Rich's console, if standard error is a terminal. A log is spared its slow import."""
    forced = {"FORCE_COLOR", "TTY_COMPATIBLE"} & os.environ.keys()
    if not (forced or (sys.stderr and sys.stderr.isatty())):
        return None
    from rich.console import Console

    console = Console(stderr=True)
    return console if console.is_terminal else None


def print_summary(title: str, rows: Iterable[tuple[str, str]], notes: Iterable[str] = ()) -> None:
    """Print a title, aligned label and value pairs, and any notes."""
    rows = list(rows)
    width = max((len(label) for label, _ in rows), default=0)
    print(title)
    for label, value in rows:
        print(f"  {label:<{width}}  {value}")
    for note in notes:
        print(f"Note: {note}")


def print_table(frame: Any) -> None:
    """Print a data frame of text, with its first column to the left and the rest to the right."""
    rows = [[str(cell) for cell in row] for row in [frame.columns, *frame.to_numpy()]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *rest in rows:
        print(first.ljust(widths[0]), *map(str.rjust, rest, widths[1:]), sep="  ")
