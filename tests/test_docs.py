"""The manual's code runs, and prints what the manual says. docs/contributing.md has the rules."""

import os
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from launching import CROWDED

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(
    r'^(?:<!-- (?P<mark>[^\n]*) -->\n)?```(?P<language>\w*)(?: title="(?P<title>[^"]+)")?\n'
    r"(?P<text>.*?)^```$",
    re.MULTILINE | re.DOTALL,
)
DECIMAL = re.compile(r"-?\d+\.\d+")
SOURCE_PATH = re.compile(r"`((?:solver|tests|benchmarks|examples|_[a-z]+)/[\w/.]*)`")

pytestmark = [pytest.mark.docs, pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)]


@dataclass(frozen=True)
class Block:
    mark: str | None
    language: str
    title: str | None
    text: str


def blocks(page):
    text = page.read_text(encoding="utf-8")
    found = [Block(**match.groupdict()) for match in BLOCK.finditer(text)]
    assert text.count("```") == 2 * len(found), "a block is indented, or its first line is unknown"
    return found


def shell(commands):
    path = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", commands],
        env=os.environ | CROWDED | {"PATH": path, "MPLBACKEND": "agg"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, commands + done.stdout + done.stderr
    assert "ClusterESWarning" not in done.stderr
    return done.stdout


def same_line(shown, printed):
    """Whether the words are equal, and each number to 2 in the last decimal that is shown."""
    return DECIMAL.sub("#", shown).split() == DECIMAL.sub("#", printed).split() and all(
        abs(float(a) - float(b)) < 2.5 * 10.0 ** -len(a.partition(".")[2])
        for a, b in zip(DECIMAL.findall(shown), DECIMAL.findall(printed), strict=True)
    )


@pytest.mark.filterwarnings("error::ase_clusteres._errors.ClusterESWarning")
def test_blocks_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    variables, printed, unused = {}, "", set()
    for block in blocks(page):
        unused = {name for name in unused if name not in block.text}
        if block.mark == "run by .ci/run":
            commands = [line.strip() for line in (ROOT / ".ci/run").read_text().splitlines()]
            assert set(block.text.splitlines()) <= set(commands)
        elif block.mark:
            assert block.mark in ("not run: cluster", "not run: benchmark")
            for name in re.findall(r"benchmarks/\S+", block.text):
                assert (ROOT / name).exists()
            for module in re.findall(r"-m (benchmarks\S+)", block.text):
                assert (ROOT / f"{module.replace('.', '/')}.py").exists()
        elif block.title == "Output":
            lines = iter(printed.splitlines())
            for shown in block.text.splitlines():
                assert any(same_line(shown, line) for line in lines), f"{shown!r} in\n{printed}"
        elif block.title:
            Path(block.title).write_text(block.text, encoding="utf-8")
            unused.add(block.title)
        elif block.language == "python":
            exec(compile(block.text, page.name, "exec"), variables)
            printed = capsys.readouterr().out
        elif block.language == "sh":
            printed = shell(block.text)
        else:
            assert block.language == "text"
    plt.close("all")
    assert not unused


def test_named_files_exist(page):
    text = page.read_text(encoding="utf-8")
    for name in SOURCE_PATH.findall(text):
        assert (ROOT / name).exists() or (ROOT / "ase_clusteres" / name).exists(), name
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target
