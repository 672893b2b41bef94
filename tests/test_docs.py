"""Runs the manual's examples, page by page, each page in a fresh folder.

A block after `<!-- file: NAME -->` is saved under that name, and one after `<!-- add to: NAME -->`
is added to that file. Other `python` and `r` blocks are run, and so are the `mse` commands in `sh`
blocks. `console` blocks are not run: they install things, serve a page or take long.
"""

import re
import shlex
import shutil
import subprocess
import sys
import tomllib

import pytest

from helpers import ROOT, has_r_with_ncdf4, run_mse, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:<!-- (file|add to): (\S+) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def pages_with(*kinds):
    return [page for page in PAGES if any(kind in kinds for *_, kind, _ in blocks(page))]


def relative_path(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", pages_with("sh", "python"), ids=relative_path)
@pytest.mark.slow
def test_examples_run(page, tmp_path):
    shutil.copytree(ROOT / "runs", tmp_path / "runs", ignore=shutil.ignore_patterns("output"))
    script = ""
    for action, file, kind, text in blocks(page):
        if action == "file":
            write(tmp_path / file, text)
        elif action == "add to":
            write(tmp_path / file, (tmp_path / file).read_text("utf-8") + text)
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


@pytest.mark.parametrize("page", pages_with("toml"), ids=relative_path)
def test_settings_are_valid_toml(page):
    assert all(tomllib.loads(text) for *_, kind, text in blocks(page) if kind == "toml")


@pytest.mark.parametrize("page", PAGES, ids=relative_path)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
