"""Tables on standard output, and progress on standard error. Neither has colour when piped."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from ..hdl.host.progress import Advance, listening
from ..results.base import Table

_PATIENCE = 2.0
_LOG_INTERVAL = 15.0


def show(tables: Sequence[Table]) -> None:
    console = Console(highlight=False)
    console.width = min(console.width, 120) if console.is_terminal else 100
    for index, (title, header, rows) in enumerate(tables):
        if index:
            console.print()
        if title:
            console.print(Text(title, style="bold"))
        grid = Grid(box=None, show_header=bool(header), padding=(0, 0, 0, 2), header_style="dim")
        for column, name in enumerate(header or ("", "")):
            grid.add_column(
                Text(name), overflow="fold", style="dim" if not header and not column else None
            )
        for row in rows:
            grid.add_row(*map(Text, row))
        # Rich pads each line to the table's width.
        for line in console.render_lines(grid, pad=False):
            text = Text.assemble(*((part.text, part.style or "") for part in line))
            text.rstrip()
            console.print(text, soft_wrap=True)


def time_left(task: bars.Task) -> str:
    """The slower of the recent pace and the overall one, since either can be a burst."""
    if not (task.total and task.elapsed and 0 < task.completed < task.total):
        return ""
    overall = task.elapsed * (task.total / task.completed - 1)
    return f"about {max(overall, task.time_remaining or 0, 1):.0f} s left"


class _TimeLeft(bars.ProgressColumn):
    def render(self, task: bars.Task) -> Text:
        return Text(time_left(task))


@contextmanager
def progress() -> Iterator[None]:
    """Show each step once it has taken two seconds: as a bar on a terminal, else as lines."""
    console = Console(stderr=True)
    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TimeElapsedColumn(),
        _TimeLeft(),
    )
    display = bars.Progress(
        *columns,
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )

    @contextmanager
    def step(title: str) -> Iterator[Advance]:
        number, over = display.add_task(title, total=None, visible=False), threading.Event()

        def announce() -> None:
            wait = _PATIENCE
            while not over.wait(wait):
                wait = _LOG_INTERVAL
                display.update(number, visible=True)
                own = next(item for item in display.tasks if item.id == number)
                if not console.is_terminal:
                    left = f", {words}" if (words := time_left(own)) else ""
                    done = f": {own.percentage:.0f}%{left}" if own.total else "..."
                    console.print(
                        f"unflip: {title}{done}", markup=False, highlight=False, soft_wrap=True
                    )

        watcher = threading.Thread(target=announce, daemon=True)
        watcher.start()
        try:
            yield lambda done, total: display.update(
                number, completed=done, total=max(total, done, 1)
            )
        finally:
            over.set()
            watcher.join()
            display.remove_task(number)

    if console.is_terminal:
        display.start()
    try:
        with listening(step):
            yield
    finally:
        if console.is_terminal:
            display.stop()
