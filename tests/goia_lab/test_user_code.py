"""Two of a user's files whose neighbours have the same name."""

import pickle
import sys
import threading

import pytest

from goia_env import GoiaError
from goia_lab._process.user_code import load_object, pack, run_file

AT_THE_TOP = "import height\ndef read(): return height.VALUE"
IN_A_FUNCTION = "def read():\n    import height\n    return height.VALUE"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Writes a file and its neighbour into a folder, and loads the file's function."""

    def load(folder, source):
        (tmp_path / folder).mkdir(exist_ok=True)
        (tmp_path / folder / "mine.py").write_text(source)
        (tmp_path / folder / "height.py").write_text(f"VALUE = {folder!r}")
        return load_object(f"{tmp_path / folder}/mine.py:read")

    monkeypatch.setattr(sys, "path", [*sys.path])
    run_file.cache_clear()
    yield load
    run_file.cache_clear()
    sys.modules.pop("height", None)


def test_each_keeps_its_own_neighbour_on_the_way_to_a_worker(load):
    readers = [load("a", AT_THE_TOP), load("b", AT_THE_TOP)]
    assert [read() for read in pickle.loads(pack(readers))] == ["a", "b"]
    sys.modules["height"].lock = threading.Lock()
    with pytest.raises(GoiaError, match="cannot be sent"):  # by name, both would get b's
        pack(readers)


def test_an_import_that_would_find_the_other_neighbour_is_refused(load):
    load("a", IN_A_FUNCTION)
    with pytest.raises(GoiaError, match="imports height inside a function"):
        load("b", AT_THE_TOP)


def test_separate_commands_each_import_their_own_neighbour_late(load):
    for folder in "aba":
        assert load(folder, IN_A_FUNCTION)() == folder
        run_file.cache_clear()
