"""Runs the manual's examples, page by page, each page in a fresh folder.

A block after `<!-- file: NAME -->` is saved under that name. Other `python` and `r` blocks are run,
and so are the `mse` commands in `sh` blocks. `console` blocks install things or take minutes.
"""

import re
import shlex
import shutil
import subprocess
import sys

import pytest

from helpers import ROOT, has_r_with_ncdf4, run_mse, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:<!-- file: (\S+) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(kind in ("sh", "python") for _, kind, _ in blocks(page))],
    ids=lambda page: page.name,
)
@pytest.mark.slow
def test_examples_run(page, tmp_path):
    shutil.copytree(ROOT / "runs", tmp_path / "runs", ignore=shutil.ignore_patterns("output"))
    script = ""
    for file, kind, text in blocks(page):
        if file:
            write(tmp_path / file, text)
        elif kind == "python":
            script += text
        elif kind == "r" and has_r_with_ncdf4():
            subprocess.run(
                ["Rscript", write(tmp_path / "example.R", text)], cwd=tmp_path, check=True
            )
        elif kind == "sh":
            for words in (shlex.split(line, comments=True) for line in text.splitlines()):
                if words and words[0] in ("mse", "scripts/mse"):
                    assert run_mse(*words[1:], cwd=tmp_path).stdout
    if script:
        path = write(tmp_path / "example.py", script)
        done = subprocess.run([sys.executable, path], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
