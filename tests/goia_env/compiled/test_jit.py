import os
import sys
import types

import numba
import numpy as np
import pytest

from goia_env._compiled.digest import cache_digest
from goia_env._compiled.simd import above, count_lanes, load_vector, lowest_lane, only
from goia_env._compiled.vector_math import cosine_of_turns, exp

SMALL = """
import numba.core.caching
from goia_env import mac
from goia_env._internal import on_first_compilation
{}
with on_first_compilation(lambda: print("compiled", end=" ")):
    print(mac.irsa_push([[0, 1], [1, 2]]).sum())
"""
FULL_DISK = """
def full(*_):
    raise OSError(28, "No space left on device")
numba.core.caching.IndexDataCacheFile._save_data = full
"""
FRAMES = """
import goia_env
for scenario, task, push in (
    ("twin", "UeThreshold", "capture"),
    ("factory", "Admission", "irsa"),
    ("paper", "Admission", "oracle"),
    ("isac", "Admission", "fsa"),
):
    fields = {"push": push, "num_ues": 24, "pull_slots": 1}
    fields["tx_power_dbm"] = -15 * (scenario == "isac")  # so that hopeless demands add up
    env = goia_env.GoiaEnv(scenario, env_id=f"Goia{task}-v0", audit=True, **fields)
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(3):
        observation, *_, info = env.step(env.action_space.sample())
        print(observation.sum(), *info.values())
"""


@pytest.mark.slow
@pytest.mark.parametrize("as_if_untested", ["0", "1"])
def test_a_full_disk_or_a_damaged_cache_costs_only_a_compilation(python, tmp_path, as_if_untested):
    def run(prelude=""):
        own = {"NUMBA_CACHE_DIR": str(tmp_path), "GOIA_NUMBA_FALLBACK": as_if_untested}
        return python(SMALL.format(prelude), env=os.environ | own)

    assert run(FULL_DISK) == run() == "compiled 2\n"
    for suffix in ("nbc", "nbi"):
        (file,) = tmp_path.rglob(f"*.{suffix}")
        file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
        assert run() == "compiled 2\n"
    assert run() == "2\n"


def test_frames_are_the_same_without_compilation(python, capsys):
    plain = python(FRAMES, env=os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONWARNINGS": "error"})
    exec(FRAMES)
    compiled = [float(number) for number in capsys.readouterr().out.split()]
    expected = pytest.approx(compiled, rel=1e-4, abs=1e-7)  # fixes have single precision
    assert [float(number) for number in plain.split()] == expected


def test_the_vectorised_functions_match_numpy():
    x = np.linspace(-690, 700, 100_001)
    np.testing.assert_allclose(exp(x), np.exp(x), rtol=2e-13)
    np.testing.assert_allclose(cosine_of_turns(x), np.cos(2 * np.pi * x), atol=5e-6)


def lane_work(values, limit):
    lanes = above(load_vector(values, 3), limit)
    raised = load_vector(values, 3) + only(lanes, -2.0)
    return lanes, count_lanes(lanes), lowest_lane(lanes), above(load_vector(values, 0), raised)


def test_windows_are_the_same_compiled_and_in_python():
    values = np.random.default_rng(0).random(19)
    expected = np.flatnonzero(values[3:] > 0.5)
    assert lane_work(values, 0.5)[:3] == (np.sum(2**expected), len(expected), expected[0])
    assert numba.njit(lane_work)(values, 0.5) == lane_work(values, 0.5)


def test_the_cache_goes_by_imported_code_and_by_the_processor(tmp_path, monkeypatch):
    def digest_with(source, constant=1):
        file = tmp_path / f"{len(found)}.py"
        file.write_text(source)
        imported = types.ModuleType("goia_env.imported")
        imported.__file__ = str(file)
        monkeypatch.setitem(sys.modules, imported.__name__, imported)
        return cache_digest(eval("lambda: 0", {"imported": imported, "CONSTANT": constant}))

    found = []
    for arguments in (["A = 1"], ["A = 2"], ["A = 2", 3]):
        found.append(digest_with(*arguments))
    for setting, value in (("CPU_FEATURES", "+sse2"), ("CPU_NAME", "other")):
        monkeypatch.setattr(numba.config, setting, value)
        found.append(digest_with('"""A docstring."""\nA = 1'))
    assert len(set(found)) == 5
    assert digest_with('"""Another."""\nA = 1') == found[-1]


BREAKAGES = {
    "untested version": "import numba; numba.__version__ = '0.999.0'",
    "failing import": "import sys; sys.modules['goia_env._compiled.numba_internals'] = None",
    "changed method": "from goia_env._compiled import numba_internals as m; m._Flags = None",
}


@pytest.mark.slow
@pytest.mark.parametrize("breakage", BREAKAGES)
def test_the_fallback_is_taken_by_itself(python, tmp_path, breakage):
    used = "from goia_env._compiled.jit import _INTERNALS as m; print(bool(m and m.works()))"
    code = f"{BREAKAGES[breakage]}\n{SMALL.format('')}\n{used}"
    printed = python(code, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
    assert printed.split() == ["compiled", "2", "False"]
