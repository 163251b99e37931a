import subprocess
import sys

import pytest

from water_envs import InputError
from water_envs.locking import FolderInUseError, locked_folder

HOLDER = """
import sys
from water_envs.locking import locked_folder
with locked_folder(sys.argv[1]):
    print("held", flush=True)
    input()
"""


@pytest.mark.slow
def test_a_folder_is_refused_until_the_process_that_holds_it_dies(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, tmp_path / "run"], **pipes) as holder:
        assert holder.stdout.readline().strip() == b"held"
        with pytest.raises(FolderInUseError, match="Another run"), locked_folder(tmp_path / "run"):
            pass
        holder.kill()
    with locked_folder(tmp_path / "run") as folder:
        assert folder.is_dir()


def test_only_a_new_folder_that_stayed_empty_is_removed(tmp_path):
    (tmp_path / "old").mkdir()
    for name in ("old", "runs/empty", "used"):
        with locked_folder(tmp_path / name) as folder:
            if name == "used":
                (folder / "result").touch()
    assert {path.name for path in tmp_path.iterdir()} == {"old", "used"}


@pytest.mark.parametrize("name", ["file", "file/below", "x" * 300])
def test_a_path_that_takes_no_folder_is_refused(name, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot write to"), locked_folder(tmp_path / name):
        pass
