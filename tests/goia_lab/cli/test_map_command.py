import numpy as np
import pytest
from PIL import Image

from goia_env import load_scenario
from goia_lab import evaluate
from goia_lab._map.tally import tally
from goia_lab._policies.loading import load_policies
from goia_lab._policies.tested_policy import prepare_policy

POLICY, SHORT = "goia:theta=0.52", ("--episodes", 4, "--set", "frames_per_episode=5")


def layers(scenario, names, episodes=20):
    player = prepare_policy(load_policies(POLICY, None)[0], scenario)
    return {layer.name: layer for layer in tally(player, names, episodes, 0).layers}


def test_the_cells_add_up_to_what_evaluate_reports():
    robots = {"robots": {"count": 10, "peb_target_m": 0.1}, "meters": {"count": 40}}
    scenario = load_scenario("hall", frames_per_episode=10, ue_classes=robots)
    names = ["push_success_rate", "fix_miss_rate", "fix_miss_rate.robots", "position_rmse_m"]
    found = layers(scenario, ["voi", *names])
    (row,) = evaluate(POLICY, scenario, 20, audit=True).rows
    assert found["voi"].top.sum() / (20 * 10) == pytest.approx(row["voi"])
    for name in names:
        mean = found[name].top.sum() / found[name].bottom.sum()
        assert mean > 0
        assert mean == pytest.approx(row[name] ** (2 if name == "position_rmse_m" else 1))


def test_each_cell_shows_its_own_error():
    scenario = load_scenario("hall", frames_per_episode=10)
    site, shown = scenario.site.contents, layers(scenario, ["position_rmse_m"])["position_rmse_m"]
    seen = shown.bottom > 0
    assert seen.sum() > 300
    assert site.free[seen].all()
    assert shown.values[seen] == pytest.approx(np.linalg.norm(site.errors_m[seen], axis=1))
    assert np.isnan(shown.values[~seen]).all()


def test_the_picture_has_the_racks(goia, tmp_path):
    out = tmp_path / "map.png"
    done = goia("map", POLICY, "--scenario", "hall", "--figures", "voi", *SHORT, "--out", out)
    assert done.returncode == 0
    pixels = np.asarray(Image.open(out).convert("RGB"))
    racks, floor = ((pixels == grey).all(axis=-1).sum() for grey in (0x59, 0xD9))
    assert 0.04 < racks / floor < 0.1  # they cover a twentieth of the hall


def test_the_default_panels_follow_the_scenario(goia, tmp_path):
    done = goia("map", POLICY, *SHORT, "--out", tmp_path / "map.pdf")
    assert "voi, rate_miss_rate, peb_miss_rate" in done.stdout
    assert (tmp_path / "map.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--figures", "fix_miss_rate"], "has no map for goia:theta=0.52 on this scenario"),
        (["--figures", "fairness"], "Choose from: voi"),
        (["--figures", "rate_mis_rate"], "Did you mean 'rate_miss_rate'?"),
        (["--episodes", 0], "episodes must be a whole number"),
        (["--out", "map.gif"], "ends in .pdf or .png"),
    ],
)
def test_bad_input_gets_one_line(goia, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    done = goia("map", POLICY, *arguments)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr
    assert not list(tmp_path.iterdir())
