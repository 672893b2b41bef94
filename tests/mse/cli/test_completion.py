import pytest
from typer.testing import CliRunner

from helpers import write, write_study
from mse.cli import app


def offered(line):
    words = line.split(" ")
    asked = {
        "_MSE_COMPLETE": "complete_bash",
        "COMP_WORDS": line,
        "COMP_CWORD": f"{len(words) - 1}",
    }
    done = CliRunner().invoke(app, env=asked, prog_name="mse")
    assert done.exit_code == 0
    return done.output.split()


@pytest.mark.parametrize(
    ("line", "names"),
    [
        ("mse se", ["serve", "search"]),
        ("mse run study.toml --repl", ["--replicates"]),
        ("mse list fa", ["falklands"]),
        ("mse tune study.toml --procedure ", ["CMP40"]),
        ("mse advise study.toml --procedure C", ["CMP40"]),
        ("mse tune absent.toml --procedure ", []),
        ("mse tune broken.toml --procedure ", []),
        ("mse stress study.toml --setting ill", ["illegal_catch"]),
    ],
)
def test_tab_offers_commands_options_and_names(line, names, tmp_path, monkeypatch):
    monkeypatch.chdir(write_study(tmp_path).parent)
    write(tmp_path / "broken.toml", "[procedures")
    assert offered(line) == names
