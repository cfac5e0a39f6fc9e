"""What commands print: messages, progress and tables."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from netsim.errors import NetsimWarning


def complain(kind: str, message: object) -> None:
    """Print an error or a warning."""
    print(f"netsim: {kind}: {message}", file=sys.stderr)


def show_warning(usual: Callable[..., None]) -> Callable[..., None]:
    """A `warnings.showwarning` that prints each of netsim's own warnings once, as one line."""
    shown = set()

    def show(message: Warning, category: type[Warning], *place: Any, **options: Any) -> None:
        if not issubclass(category, NetsimWarning):
            usual(message, category, *place, **options)
        elif str(message) not in shown:
            shown.add(str(message))
            complain("warning", message)

    return show


@contextlib.contextmanager
def progress_bar(description: str) -> Iterator[Callable[[int, int], None]]:
    """A function to call with the work done and its total. The bar shows only in a terminal."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Aligned columns of plain text, the first to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for first, *others in (header, *rows):
        cells = (cell.rjust(width) for cell, width in zip(others, widths[1:], strict=True))
        print("  " + "   ".join([first.ljust(widths[0]), *cells]))
