"""Reading a page's words and numbers without a browser."""

import base64
import html
import json
import re

import numpy as np


def prose(path):
    """The text of a page, on one line."""
    body = path.read_text(encoding="utf-8").partition("<body>")[2].partition("<footer>")[0]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


def chart(path, *key, title=None):
    """The chart with this title, or the one that a picker shows for these options."""
    text = path.read_text(encoding="utf-8").partition('id="page-data">')[2].partition("</")[0]
    arrays = json.loads(text)["arrays"]

    def unpacked(item):
        if "$numbers" not in item:
            return item
        kind, offset, decimals, codes = arrays[item["$numbers"]]
        codes = np.frombuffer(base64.b64decode(codes), f"<{kind}").astype(float)
        return np.where(codes == 0, np.nan, codes + offset) / 10**decimals

    for name, data in json.loads(text, object_hook=unpacked)["content"]:
        if name == "chart" and data["title"] == title:
            return data
        for options, spec in data["charts"] if name == "picker" else []:
            if tuple(options) == key:
                return spec
    raise LookupError(title or key)
