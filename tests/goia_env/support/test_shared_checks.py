import csv
import io

import numpy as np
import pytest

from goia_env import GoiaError
from goia_env._internal import FIELDS, check_format_version, csv_text, suggest, unwrap_tensor


def test_suggestions_are_few():
    assert suggest("num_ue", FIELDS) == "Did you mean 'num_ues'?"
    assert suggest("zzz", ["a", "b"]) == "Choose from: a, b."
    for typed in ("zzz", "power", "", "x" * 10**6):
        assert 1 <= sum(name in suggest(typed, FIELDS) for name in FIELDS) <= 4


def test_only_known_format_versions_pass():
    check_format_version(1, 2)
    with pytest.raises(GoiaError, match=r"run\.json has format version 3.*Upgrade"):
        check_format_version(3, 2, "run.json")
    for version in (0, "1", None, True, 1.5):
        with pytest.raises(GoiaError, match="damaged"):
            check_format_version(version, 2)


@pytest.mark.parametrize("label", ["a\r=1+1", "a\n=1+1", "a\t=1+1", "\r=1+1", " =1+1", "@a,\r-1"])
def test_a_label_stays_one_cell_of_text(label):
    file = io.StringIO()
    csv.writer(file, lineterminator="\n").writerow([csv_text(label), 1])
    (line,) = file.getvalue().splitlines()
    ((cell, number),) = csv.reader([line])
    assert (cell.isprintable(), number) == (True, "1")
    assert not cell.lstrip().startswith(("=", "+", "-", "@"))


def test_tensors_become_arrays():
    torch = pytest.importorskip("torch")
    for dtype in (torch.float32, torch.bfloat16):
        array = unwrap_tensor(torch.tensor([0.5, 2], dtype=dtype, requires_grad=True))
        assert isinstance(array, np.ndarray)
        assert array.tolist() == [0.5, 2]
    assert unwrap_tensor("text") == "text"
