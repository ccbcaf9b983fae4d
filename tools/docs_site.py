"""MkDocs hooks that make the site from the pages as they stand in the repository.

The site mirrors the repository's layout, so a relative link that works on a git host works in the
site too, and the README is the home page.
"""

import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import agm_twin

ROOT = Path(__file__).parents[1]
# The pages, and the files that they link to.
_PUBLISHED = (
    "README.md",
    "CONTRIBUTING.md",
    "CITATION.cff",
    "LICENSE",
    "docker/mosquitto.conf",
    "docs/**/*.*",
    "examples/[!.]*.*",
)
_REFERENCE = """# API reference

This page is made from the docstrings of the names in `agm_twin.__all__`.
[From Python](python.md) is the overview. A method or attribute that appears only here, and on no
other page, may change in a later release.
"""
_TEST_MARKS = re.compile(r"(?m)^(```\w+.*?) (?:skip|status=\d)$")  # see tests/tutorial.py
_MATH_FENCE = re.compile(r"(?ms)^```math\n(.*?)^```")
_FORMULA = re.compile(r'(?s)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>')
_CODE = re.compile(r"`[^`\n]+`")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """The theme's files, the published ones at their paths in the repository, and the reference."""
    theme = [file for file in files if file.src_dir != config.docs_dir]
    published = [
        File(path.relative_to(ROOT).as_posix(), str(ROOT), config.site_dir, False)
        for pattern in _PUBLISHED
        for path in sorted(ROOT.glob(pattern))
    ]
    entries = "".join(f"\n::: agm_twin.{name}\n" for name in agm_twin.__all__)
    reference = File.generated(config, "docs/reference.md", content=_REFERENCE + entries)
    return Files([*theme, *published, reference])


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Translate what git hosts understand and Python-Markdown does not."""
    markdown = _TEST_MARKS.sub(r"\1", markdown)
    markdown = _MATH_FENCE.sub(r"$$\n\1$$", markdown)
    # In a table, git hosts need a bar in code escaped, and Python-Markdown would show the escape.
    return _CODE.sub(lambda code: code[0].replace(r"\|", "|"), markdown)


def on_page_content(content: str, **_: Any) -> str:
    """Turn formulas into MathML, which browsers draw without a script from the network."""

    def mathml(formula: re.Match[str]) -> str:
        display = "block" if formula[1] == "div" else "inline"
        return convert(html.unescape(formula[2]).strip(), display=display)

    return _FORMULA.sub(mathml, content)
