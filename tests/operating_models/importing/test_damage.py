"""Seeded damage to each kind of file gives the same import, or a message. Never another number."""

import random
import warnings

import numpy as np
import pytest

import made_up_casal2
import made_up_tables
import mse
from helpers import write
from imports import estimates_of, projected
from made_up_ss3 import Model

JUNK = (
    "x",
    "nan",
    "1e999",
    "-",
    "*",
    "@",
    "#",
    "\0",
    "9" * 400,
    "1:999999999",
    "é",
    "1,5",
    '"',
    "{",
    "_",
)


def damaged(text, chance):
    """Damage to a file's structure. A digit changed for another is a different, sound file."""
    lines = text.split("\n")
    n = chance.randrange(len(lines))
    words = lines[n].replace(",", " , ").split() or [""]
    at = chance.randrange(len(words))
    kind = chance.choice(
        [
            "cut",
            "drop line",
            "repeat line",
            "join",
            "junk line",
            "drop word",
            "junk word",
            "swap for junk",
        ]
    )
    if kind == "cut":
        return kind, text[: chance.randrange(len(text))]
    edits = {
        "drop word": [],
        "junk word": [chance.choice(JUNK), words[at]],
        "swap for junk": [chance.choice(JUNK)],
    }
    words[at : at + 1] = edits.get(kind, [words[at]])
    new = {
        "drop line": [],
        "repeat line": [lines[n]] * 2,
        "junk line": [chance.choice(JUNK), lines[n]],
    }
    if kind == "join":
        lines[n : n + 2] = [" ".join(lines[n : n + 2])]
    else:
        lines[n : n + 1] = new.get(kind, [" ".join(words).replace(" , ", ",")])
    return f"{kind} at line {n + 1}", "\n".join(lines)


def outcome(paths):
    """Its numbers by name, and all that it says."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mse.Notice)
        warnings.simplefilter("error", RuntimeWarning)
        imported = mse.import_stock(paths)
    fit, numbers = imported.fits["base"], estimates_of(imported).to_dict()
    if len(fit.model.k_sp) == 1:
        numbers |= {f"future {name}": x for name, x in projected(imported, [300] * 5).items()}
    numbers |= {
        f"real {name}": sum(series.values())
        for name, series in imported.stock.fishery.observed.items()
    }
    return numbers, {*fit.notes, *fit.model.provenance["choices"], *fit.warnings}


def files_of(kind, folder):
    """The paths to import, and the files to damage."""
    if kind == "ss3":
        return [path := Model(areas=2, durations=(0.75, 0.25)).write(folder)], [path]
    if kind == "tables":
        path = made_up_tables.write_tables(folder)
        return [path], [each for each in sorted(folder.iterdir()) if each != path]
    paths = list(made_up_casal2.write_fit(folder))
    if kind == "samples":
        return [*paths, samples := write(folder / "samples.1", made_up_casal2.samples())], [samples]
    return paths, paths


def surprises(kind, folder, seeds):
    paths, files = files_of(kind, folder)
    (clean, said), texts = (
        outcome(paths),
        {path: path.read_text(encoding="utf-8") for path in files},
    )
    for seed in seeds:
        chance = random.Random(seed)
        path = chance.choice(files)
        how, text = damaged(texts[path], chance)
        write(path, text)
        try:
            numbers, says = outcome(paths)
            moved = [
                n
                for n, x in clean.items()
                if not np.allclose(
                    numbers.get(n, np.nan), x, rtol=2e-3, atol=0, equal_nan=n in numbers
                )
            ]
            if moved and says <= said:  # a part may be left out, but not in silence
                yield f"seed {seed}: {path.name}: {how} changed {moved[:3]}"
        except mse.InputError as error:
            if str(folder) not in str(error) or len(str(error)) > 1500:
                yield f"seed {seed}: {path.name}: {how} gave a poor message: {error}"
        except Exception as error:
            yield f"seed {seed}: {path.name}: {how} raised {error!r}"
        write(path, texts[path])


@pytest.mark.parametrize(
    "seeds",
    [range(25), pytest.param(range(25, 250), marks=pytest.mark.thorough)],
    ids=["few", "many"],
)
@pytest.mark.parametrize("kind", ["ss3", "casal2", "samples", "tables"])
def test_damage_never_changes_a_number_in_silence(kind, seeds, tmp_path):
    assert not list(surprises(kind, tmp_path, seeds))
