"""Writing a file whole, whoever else writes it and however a writer ends."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from water_envs.files import atomic_path, write_text

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX links and locks")


def test_threads_that_write_one_file_all_succeed_and_leave_one_whole(tmp_path):
    texts = [f"{n:03}" * 10_000 for n in range(300)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda text: write_text(tmp_path / "file.txt", text), texts))
    assert [path.read_text() in texts for path in tmp_path.iterdir()] == [True]


@pytest.mark.parametrize("exists", [True, False])
def test_a_link_is_written_through(tmp_path, exists):
    (tmp_path / "disk").mkdir()
    link, file = tmp_path / "link.txt", tmp_path / "disk" / "file"
    link.symlink_to("disk/file")
    if exists:
        file.write_text("old")
    write_text(link, "new")
    assert link.is_symlink()
    assert file.read_text() == "new"


def test_a_private_file_stays_private_and_a_name_may_be_long(tmp_path):
    (file := tmp_path / ("n" * 250)).touch(0o600)
    write_text(file, "new")
    assert file.stat().st_mode & 0o777 == 0o600


def test_a_pipe_is_written_to_and_stays(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor() as pool:
        read = pool.submit(pipe.read_text)
        write_text(pipe, "text")
    assert (read.result(), pipe.is_fifo()) == ("text", True)


@pytest.mark.slow
def test_what_a_killed_writer_left_is_removed_and_nothing_else(tmp_path):
    program = (
        "import os, sys; from water_envs.files import atomic_path\n"
        "with atomic_path(sys.argv[1]) as s: s.write_text('half'); os.kill(os.getpid(), 9)"
    )
    (tmp_path / ".notes.partial.txt").touch()
    subprocess.run([sys.executable, "-c", program, tmp_path / "killed.txt"], check=False)
    assert len(list(tmp_path.iterdir())) == 2
    with atomic_path(tmp_path / "slow.txt") as scratch:
        scratch.write_text("slow")
        write_text(tmp_path / "quick.txt", "quick")
    assert {p.name for p in tmp_path.iterdir()} == {".notes.partial.txt", "slow.txt", "quick.txt"}
