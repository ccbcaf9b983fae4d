"""Runs the code blocks of a page under docs/, in order, as a reader would.

- `sh` and `python` blocks run in the given folder and must succeed. A `sh` block whose fence says
  `status=2` must end with that exit status instead.
- A block whose fence says `title="NAME"` is saved as the file NAME.
- A `text` block shows output of the last block that ran: each of its lines must be there. `...`
  stands for anything, and runs of spaces count as one.
- A block whose fence says `skip`, or that is in another language, is left alone.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[1] / "docs"
_BLOCK = re.compile(r"^```(\w+)([^\n]*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_tutorial(page, folder):
    """Run `docs/<page>` in `folder`, and return what each block printed."""
    printed = []
    for language, fence, code in _BLOCK.findall((DOCS / page).read_text(encoding="utf-8")):
        if "skip" in fence.split():
            continue
        if title := re.search(r'title="([^"]+)"', fence):
            file = Path(folder, title[1])
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(code, encoding="utf-8")
        elif language in ("sh", "bash", "python"):
            status = re.search(r"status=(\d)", fence)
            printed.append(_run(language, code, folder, int(status[1]) if status else 0))
        elif language == "text" and printed:
            _assert_shown(code, printed[-1])
    assert printed, f"{page} has no code to run"
    return printed


def _run(language, code, folder, status):
    if language != "python" and not shutil.which("sh"):
        pytest.skip("the page's commands need a POSIX shell on the PATH")
    command = [sys.executable, "-c", code] if language == "python" else ["sh", "-ec", code]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | {"PATH": path, "PYTHONUTF8": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        timeout=900,
    )
    assert done.returncode == status, f"{code}\nended with {done.returncode}:\n{done.stdout}"
    return done.stdout


def _assert_shown(shown, printed):
    flat = re.sub(r"[ \t]+", " ", printed)
    for line in shown.splitlines():
        pattern = ".*".join(map(re.escape, " ".join(line.split()).split("...")))
        assert re.search(pattern, flat), f"the page shows {line!r}, but the output is:\n{printed}"
