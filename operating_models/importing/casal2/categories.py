"""Casal2's categories, and its short ways of naming several."""

import itertools
import math

from operating_models.importing.casal2.config import MAX_VALUES, Block, written_out
from operating_models.support.errors import located, suggest


class Categories:
    def __init__(self, block: Block) -> None:
        self.block, self._format = block, block.word("format").lower().split(".")
        if "years" in block:
            raise block.unsupported("`years`", "categories that last throughout", "years")
        self.names: list[str] = []
        for word in block.words("names"):
            parts = [self._options(part, block) for part in word.split(".")]
            if len(self.names) + math.prod(map(len, parts)) > MAX_VALUES // 10:
                raise block.error(f"more than the limit of {MAX_VALUES // 10:,} categories")
            self.names += map(".".join, itertools.product(*parts))
        if len(set(self.names)) < len(self.names):
            raise block.error("a name is given twice", "names")

    def listed(self, block: Block, key: str) -> list[str]:
        return [name for word in block.words(key) for name in self.selected(word, block)]

    def selected(self, word: str, block: Block) -> list[str]:
        return [name for term in word.split("+") if term for name in self._matching(term, block)]

    def _matching(self, term: str, block: Block) -> list[str]:
        if term in self.names or term == "*":
            return self.names if term == "*" else [term]
        part, _, pattern = term.rpartition("=")
        wanted = pattern.split(".")
        if part.lower() in self._format:
            wanted = [pattern if each == part.lower() else "*" for each in self._format]
        elif part.lower() not in ("", "format"):
            wanted = []
        options = [self._options(each, block) for each in wanted]

        def matches(parts: list[str]) -> bool:
            pairs = zip(parts, options, strict=False)
            return len(parts) == len(options) and all(p in o or o == ["*"] for p, o in pairs)

        if not (found := [name for name in self.names if matches(name.split("."))]):
            raise block.error(f"no category matches '{term}'. {suggest(term, self.names)}")
        return found

    @staticmethod
    def _options(part: str, block: Block) -> list[str]:
        with located(block):
            return written_out(part.split(","))
