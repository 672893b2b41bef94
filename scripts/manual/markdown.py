"""A page that is being written."""

import re

NOTICE = "<!-- scripts/reference writes this page from the code's docstrings. Edit those. -->"
REQUIRED, NOT_SET = "required", "not set"
BY_DEFAULT = re.compile(r"(?:^|(?<=\. ))By default,? (?:it is |they are )?(.+?)\.(?: |$)")


class Page:
    def __init__(self, title, introduction):
        self.blocks = [f"# {title}", NOTICE, introduction]
        self.anchors = set()
        self.gaps = []  # a sentence for each thing that the code leaves undocumented

    @property
    def text(self):
        return "\n\n".join(block.strip() for block in self.blocks if block) + "\n"

    def add(self, *blocks):
        self.blocks += blocks

    def heading(self, level, title):
        self.anchors.add(anchor(title))
        self.add(f"{'#' * level} {title}")

    def table(self, headings, rows):
        if rows:
            lines = [headings, ["---"] * len(headings), *rows]
            cells = ([cell.replace("|", r"\|") for cell in line] for line in lines)
            self.add("\n".join(f"| {' | '.join(line)} |" for line in cells))

    def described(self, what, description):
        if not description:
            self.gaps.append(f"{what} has no description")
        return description or ""


def anchor(title):
    return re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")


def default_and_meaning(default, meaning):
    """Where nothing is set, the sentence that starts with "By default" stands for the default."""
    if default != NOT_SET or not (found := BY_DEFAULT.search(meaning)):
        return default, meaning
    return found[1], meaning.replace(found[0], "").strip()
