"""Keeping text from becoming a formula when a spreadsheet opens a CSV file.

An apostrophe goes in front. Text that already has one there gets another, so that reading can
take exactly one away.
"""

import re

_RISKY = re.compile(r"'*[=+\-@\t\r]")


def guarded(text: str) -> str:
    return f"'{text}" if _RISKY.match(text) else text


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and _RISKY.match(text) else text
