import csv
import io
import json
import os
import signal
import subprocess
import sys

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from water_bench import papers
from water_bench.cli import output
from water_bench.output.tables import Table, csv_text, markdown_paragraph
from water_bench.scoring.setting import Setting, has_own_data, tracks_in_order
from water_envs import env_ids
from water_envs.errors import MissingExtraError

ENV = "SurgeTank-v0"
LOUD = """
import atexit, ctypes, os, sys
import numpy as np

def shout():
    print("from Python")
    print("past any redirection", file=sys.__stdout__)
    os.write(1, b"from the system")
    ctypes.CDLL(None).printf(b"from C")

shout()
atexit.register(shout)

def policy(env):
    return lambda observation: shout() or np.zeros(1)
"""
NAMES = st.text('ab1 _*~&;#<>[]()|`\\-+.=!:{}@,"\r\n', min_size=1, max_size=12)


def water_bench(*arguments, folder, **variables):
    command = [sys.executable, "-m", "water_bench", *arguments]
    variables = {**os.environ, "PYTHONUNBUFFERED": "", **variables}
    return subprocess.run(command, cwd=folder, env=variables, capture_output=True, check=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        ("evaluate", f"loud:{ENV}", "loud:policy"),
        ("sweep", ENV, "loud:policy", "--parameter", "area=1:2:2", "--jobs", "1"),
    ],
)
def test_nothing_that_is_printed_gets_into_the_json(arguments, tmp_path):
    (tmp_path / "loud.py").write_text(LOUD)
    (tmp_path / "brief.toml").write_text("[parameters]\nsteps = 2\n")
    run = water_bench(*arguments, "--scenario", "brief.toml", "--json", folder=tmp_path)
    assert json.loads(run.stdout)["env"] == ENV
    assert b"from Python" in run.stderr


def test_prints_are_diverted_only_while_a_command_runs(capfd):
    with output.only_json_on_stdout(for_good=False):
        print("noise")
        os.write(1, b"noise")
        output.print_json({})
    print("after")
    assert capfd.readouterr() == ("{}\nafter\n", "noise\nnoise")


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_narrow_encoding_crashes_nothing(encoding, cli, monkeypatch):
    screen = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", screen)
    assert cli("list", "Nitrification-v0").status == 0
    assert b"tuned-mpc" in screen.buffer.getvalue()


@given(NAMES)
@example("__a__ ~~b~~ &amp; &#35; #")
@example("1. a")
@example("---")
def test_text_stays_text_in_markdown(name):
    name = name.strip() or "a"
    page = "\n\n".join([Table(name, [name], [[name]]).markdown(), markdown_paragraph(name)])
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(page)
    inline = [[(c.type, c.content) for c in t.children] for t in tokens if t.type == "inline"]
    assert inline == [[("text", " ".join(name.splitlines()))]] * 4


@given(NAMES)
@example("a\rb")
@example(" =1+1")
def test_text_stays_one_cell_and_no_formula_in_csv(name):
    _, (cell, number) = csv.reader(io.StringIO(csv_text(["a", "b"], [[name, -1.5]]), newline=""))
    assert number == "-1.5"
    assert not cell.lstrip().startswith(tuple("=+-@"))
    assert cell.removeprefix("'").splitlines() == name.splitlines()


def test_two_runs_that_begin_in_one_second_get_two_folders(tmp_path, monkeypatch):
    monkeypatch.setattr("time.strftime", lambda _: "now")
    assert len({output.new_folder(tmp_path, "run") for _ in range(3)}) == 3


def test_ctrl_c_gives_status_130_whatever_a_solver_makes_of_it(cli, monkeypatch):
    def solver(*_, **__):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise SystemError("returned a result with an exception set") from None

    monkeypatch.setattr("water_bench.scoring.episodes.score", solver)
    assert cli("evaluate", ENV, "pipp").status == 130


def test_reproduce_prints_and_saves_each_plant_as_it_ends(cli, monkeypatch, tmp_path):
    def reproduce(env_id):
        if env_id != ENV:
            raise KeyboardInterrupt
        return papers.Reproduction("A paper", [Table("Table 1", ["a"], [[1]])], {}, [])

    monkeypatch.setattr(papers, "reproduce", reproduce)
    run = cli("reproduce", ENV, "Nitrification-v0", "--out", "papers")
    assert run.status == 130
    assert "Table 1" in run.out
    assert "Table 1" in (tmp_path / "papers" / ENV / "tables.md").read_text()
    assert "water-bench reproduce Nitrification-v0 --out" in run.err


def test_without_the_data_the_leaderboard_names_what_it_leaves_out(cli, none_pending, monkeypatch):
    def make(self):
        if has_own_data(self.env_id):
            raise MissingExtraError('Run: pip install ".[data]"')

    def compute(settings, *_, **__):
        ranked.extend(setting.env_id for setting in settings)
        raise SystemExit(0)

    ranked = []
    monkeypatch.setattr(Setting, "make", make)
    monkeypatch.setattr("water_bench.cli.leaderboard.compute", compute)
    said = cli("leaderboard").err
    assert ranked == [e for e in tracks_in_order() if not has_own_data(e)]
    assert all((env_id in said) != (env_id in ranked) for env_id in env_ids())
    assert 'pip install ".[data]"' in said
    assert cli("list").status == 0
