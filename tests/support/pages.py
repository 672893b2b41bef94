"""Rewriting the generated tables in the manual."""

import re

from helpers import ROOT


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def section(page, name):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.search(rf"<!-- {name} -->\n(.*?)\n?<!-- end -->", text, re.DOTALL)


def rewrite(page, name, text):
    found = section(page, name)
    before, after = found.string[: found.start()], found.string[found.end() :]
    new = f"{before}<!-- {name} -->\n{text}\n<!-- end -->{after}"
    (ROOT / "docs" / page).write_text(new, encoding="utf-8")
