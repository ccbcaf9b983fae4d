"""Progress bars and summaries. Users' text is never read as markup."""

import codecs
import io
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

COMPILING = "Compiling the inner loops, once after installing"
_SPELLED = {
    **dict.fromkeys("−–—", "-"),
    "°": "deg",
    "€": "EUR",
    "±": "+-",
    "×": "x",
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "→": "->",
}


def write_on_any_console() -> None:
    """Spell out what the console's encoding lacks, as a piped Windows console lacks "−"."""
    codecs.register_error("agm-twin-spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="agm-twin-spell")


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    plain = _SPELLED.get(character) or unicodedata.normalize("NFKC", character)  # "³" gives "3"
    return plain.encode("ascii", "backslashreplace").decode(), error.start + 1


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield `progress(done, total)`, which draws a bar on standard error."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(escape(label), total=None)
        with _while_compiling(lambda text: bar.update(task, description=escape(text or label))):
            yield lambda done, total: bar.update(task, completed=done, total=total)


@contextmanager
def _while_compiling(say: Callable[[str | None], None]) -> Iterator[None]:
    """Call `say` with a notice when numba compiles what its cache lacks, and with None after."""
    if "numba" not in sys.modules:  # this command has no kernels
        yield
        return
    from numba.core import event

    class Notice(event.Listener):
        depth = 0  # a kernel compiles those that it calls

        def on_start(self, _: object) -> None:
            self.depth += 1
            say(COMPILING)

        def on_end(self, _: object) -> None:
            self.depth -= 1
            say(COMPILING if self.depth else None)

    with event.install_listener("numba:compile", Notice()):
        yield


def print_table(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> None:
    """Print rows in aligned columns."""
    cells = [[str(cell) for cell in row] for row in ([header, *rows] if header else rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  " + "  ".join(map(str.ljust, row, widths)).rstrip())
