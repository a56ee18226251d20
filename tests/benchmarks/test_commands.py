"""Every benchmark starts, and none borrows from another."""

import re
import runpy
import sys
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[2] / "benchmarks"
SOURCES = {
    ".".join(path.relative_to(FOLDER.parent).with_suffix("").parts): path.read_text("utf-8")
    for path in sorted(FOLDER.glob("*/*.py"))
}
COMMANDS = [name for name, text in SOURCES.items() if "def main" in text and ".shared." not in name]


@pytest.mark.parametrize("command", COMMANDS)
def test_it_starts_and_says_how_to_run_it(command, monkeypatch, capsys):
    assert "parser_for(__doc__)" in SOURCES[command], "it would run, and not only start"
    for extra in re.findall(r"^(?:from|import) (pyscf|mpi4py)", SOURCES[command], re.MULTILINE):
        pytest.importorskip(extra)
    monkeypatch.setattr(sys, "argv", [command, "--help"])
    monkeypatch.delitem(sys.modules, command, raising=False)
    with pytest.raises(SystemExit) as stopped:
        runpy.run_module(command, run_name="__main__")
    assert stopped.value.code == 0
    assert f"-m {command}" in capsys.readouterr().out


def test_no_command_is_imported():
    imported = {
        name
        for text in SOURCES.values()
        for module, parts in re.findall(r"from (benchmarks\S*) import (.*)", text)
        for name in (module, *(f"{module}.{part}" for part in parts.split(", ")))
    }
    assert len(COMMANDS) > 20 and not imported & set(COMMANDS)
