"""Writes the pages, and exits with 1 if anything is undocumented."""

import sys

from manual import FOLDER, PAGES

gaps = []
for name, make in PAGES.items():
    page = make()
    (FOLDER / name).write_text(page.text, encoding="utf-8", newline="\n")
    gaps += [f"{name}: {gap}" for gap in page.gaps]
sys.exit("\n".join(gaps) or None)
