"""Print results. Users' text is never read as markup."""

from collections.abc import Iterable
from pathlib import Path

import rich.box
import rich.console
import rich.table

from stillplane._report.page import Table


def show(table: Table | None, sentences: Iterable[str] = (), folder: Path | None = None) -> None:
    """Print a table, some sentences, and where the report is."""
    if table is not None:
        grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
        for head in table.head:
            grid.add_column(head, overflow="fold")
        for index, row in enumerate(table.rows):
            grid.add_row(*row, style="bold red" if index in table.flagged else None)
        console = rich.console.Console(markup=False, emoji=False, highlight=False)
        if not console.is_terminal:
            console.width = 160  # a log has no edge to wrap at
        console.print(grid)
    for sentence in sentences:
        print(sentence)
    if folder is not None:
        print(f"Report: {folder / 'report.html'}")
