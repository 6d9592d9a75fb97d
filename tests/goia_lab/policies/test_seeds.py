"""Several trainings as one policy."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from stable_baselines3 import A2C

from baselines import GOIA
from goia_env import GoiaError
from goia_lab import Seeds, Sweep, evaluate, frame_rows, sweep
from goia_lab._sweep import local

RUN = Path(__file__).parents[2] / "agents/run_v1"
SMALL = {"episodes": 6, "frames_per_episode": 4}
THETAS = 0.4, 0.6, 0.9


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def copy_run(folder, **changes):
    shutil.copytree(RUN, folder)
    file = Path(folder, "run.json")
    file.write_text(json.dumps(json.loads(file.read_text()) | changes))


def test_each_metric_is_the_mean_of_the_members_on_the_same_episodes():
    members = [GOIA(theta) for theta in THETAS]
    (group,), alone = (
        evaluate(each, "isac", audit=True, **SMALL) for each in (Seeds(members), members)
    )
    assert [each.voi for each in group.seeds] == [each.voi for each in alone]
    for name in ("voi", "push_success_rate", "position_rmse_m", "energy_uj"):
        assert getattr(group, name) == pytest.approx(np.mean([getattr(one, name) for one in alone]))
    assert (group.policy, len(group.to_dict()["seeds"])) == ("3 seeds", 3)


def test_more_episodes_do_not_hide_the_spread_between_seeds():
    policies = ["goia:theta=0.5", Seeds(GOIA(theta) for theta in THETAS)]
    first, group = evaluate(policies, episodes=500, frames_per_episode=4)
    by_seed = np.array([each.voi for each in group.seeds])
    of_seeds = np.array(stats.ttest_1samp(by_seed, 0).confidence_interval())
    assert group.voi_ci95 == pytest.approx(of_seeds, abs=0.01)
    assert group.voi_difference_ci95 == pytest.approx(of_seeds - first.voi, abs=0.01)


def test_seeds_that_agree_have_the_interval_of_one():
    group, one = evaluate([Seeds(["goia", "goia"]), "goia"], **SMALL)
    for name in ("voi_ci95", "pull_access_rate_ci95"):
        assert getattr(group, name) == pytest.approx(getattr(one, name))


def test_a_folder_of_runs_in_a_table_a_sweep_a_plot_and_rows(goia, monkeypatch):
    for seed in (2, 10):
        copy_run(f"five/seed-{seed}", seed=seed)
    Path("five/learning_curve.png").touch()
    first, group = results = evaluate(["goia", "five"], **SMALL)
    assert [Path(each.policy).name for each in group.seeds] == ["seed-2", "seed-10"]
    assert "five is the mean of 2 seeds" in str(results)

    arguments = ["goia", "five"], {"pull_slots": [results.scenario.pull_slots]}
    sweep(*arguments, out="out", workers=1, **SMALL)
    monkeypatch.setattr(local, "compute", None)  # the points are saved
    sweep(*arguments, out="out", workers=1, **SMALL)
    row = (swept := Sweep.load("out"))[1]
    assert (row["voi_ci95_low"], row["voi_ci95_high"]) == group.voi_ci95
    assert row["voi_difference_ci95_low"] == group.voi_difference_ci95[0]
    assert [each.get_ydata()[0] for each in swept.figure("voi").axes[0].lines] == [
        first.voi,
        group.voi,
    ]

    rows = frame_rows("five", **SMALL)
    assert len({row["member"] for row in rows}) == 2
    assert np.mean([row["voi"] for row in rows]) == pytest.approx(group.voi)
    assert "Name one of them" in goia("render", "five").stderr


@pytest.mark.renders
def test_plot_draws_the_curve_of_a_folder_of_seeds(goia):
    for seed in range(2):
        copy_run(f"five/seed-{seed}", seed=seed)
    assert goia("plot", "five", "--out", "curve.svg").stdout == "Wrote curve.svg.\n"
    assert "best constant" in Path("curve.svg").read_text()


def test_a_folder_that_is_no_sample_of_one_recipe_is_refused():
    copy_run("mixed/a", seed=1)
    copy_run("mixed/b", seed=2, steps=10**6)
    for name in ("twice/a", "twice/b", "deep/a", "deep/older/a", "deep/older/b", "one/a"):
        copy_run(name)
    for folder, message in (
        ("mixed", "mixes recipes: .* differ in steps"),
        ("twice", "counts one seed twice"),
        ("deep", "older holds models of its own"),
    ):
        with pytest.raises(GoiaError, match=message):
            evaluate(folder, **SMALL)
    assert "has one seed" in evaluate("one", **SMALL)[0].note
    with pytest.raises(GoiaError, match="is no folder of runs"):
        Seeds("mixed/a", "mixed/b")  # the second would be its name


def test_a_folder_of_a_users_own_models():
    models = [A2C("MlpPolicy", "GoiaThreshold-v0", seed=seed) for seed in range(2)]
    Path("own/b").mkdir(parents=True)
    models[0].save("own/a")
    models[1].save("own/b/best_model")
    Path("own/._a.zip").touch()
    saved, live = evaluate(["own", Seeds(models)], **SMALL)
    assert (saved.voi, saved.voi_ci95) == (live.voi, live.voi_ci95)
    A2C("MlpPolicy", "GoiaThreshold-v0", seed=2, gamma=0.5).save("own/c")
    with pytest.raises(GoiaError, match="differ in gamma"):
        evaluate("own", **SMALL)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ([], "holds no run or .zip file"),
        (["seed-0/run.json"], "run.json"),
        (["seed-0/notes.txt"], "seed-0 holds no run"),
        (["a.zip"], "a.zip is cut off"),
        (["deeper/a.zip", "deeper/b.zip"], "deeper holds models of its own"),
    ],
)
def test_an_empty_or_damaged_folder_gets_one_line(goia, files, message):
    Path("five").mkdir()
    for file in map(Path("five").joinpath, files):
        file.parent.mkdir(exist_ok=True)
        file.write_text("{")
    done = goia("evaluate", "five")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr


@pytest.mark.parametrize("given", [[], "nowhere", GOIA(), 5])
def test_what_is_no_list_of_seeds(given):
    with pytest.raises(GoiaError, match="Seeds"):
        Seeds(given)
