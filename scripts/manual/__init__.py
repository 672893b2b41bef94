"""The generated pages of docs/reference, which `scripts/reference` writes.

Settings are described by attribute docstrings, and functions by Google-style docstrings.
"""

from pathlib import Path

from manual import commands, interface, rules, settings, variables

FOLDER = Path(__file__).resolve().parents[2] / "docs/reference"
PAGES = {
    "study-file.md": settings.study_file,
    "stock-file.md": settings.stock_file,
    "import-file.md": settings.import_file,
    "rules.md": rules.page,
    "variables.md": variables.page,
    "python.md": interface.page,
    "commands.md": commands.page,
}
