"""A site, classes of UEs and a recorded field all train, load and resume."""

import dataclasses
import json
import shlex
import shutil

import numpy as np
import pytest

import agents
from goia_env import FieldRecording, GoiaError, Models, load_scenario
from goia_env.sites import Site
from goia_lab import evaluate

ADMISSION = "GoiaAdmission-v0"


def weaker_hall(factor):
    hall = Site.load("hall")
    return dataclasses.replace(hall, gains=factor * hall.gains)


def test_a_run_keeps_its_site_when_the_original_is_edited_or_gone(train_small, tmp_path):
    file, run, site = tmp_path / "mine.npz", tmp_path / "moved", weaker_hall(0.5)
    site.save(file)
    train_small(tmp_path / "run", scenario="hall", site=file)
    shutil.move(tmp_path / "run", run)
    weaker_hall(0.25).save(file)
    assert agents.load_agent(run).scenario.site.contents == site
    file.unlink()
    assert agents.resume(run, steps=240, progress=False).scenario.site.contents == site

    (copy,) = run.glob("site-*.npz")
    weaker_hall(0.25).save(copy)
    with pytest.warns(UserWarning, match=f"{copy.name} is missing or damaged"):
        agents.resume(run, progress=False)
    assert Site.load(copy) == site
    copy.unlink()
    (run / "checkpoint.zip").unlink()
    with pytest.raises(GoiaError, match=f"has no {copy.name}"):
        agents.load_agent(run)


def test_a_mix_keeps_each_of_its_sites(train_small, tmp_path):
    agent = train_small(tmp_path, scenario="hall", over={"site": ["hall", weaker_hall(0.5)]})
    first, second = agent.scenarios
    assert (first.site, second.site.contents) == ("hall", weaker_hall(0.5))


def test_an_agent_reads_its_classes_and_plays_other_counts(goia, tmp_path):
    classes = (
        "ue_classes.robots.count=2 ue_classes.meters.count=4 ue_classes.meters.peb_target_m=none"
    )
    words = f"--env {ADMISSION} --steps 80 --episodes 0 --hyper policy=local n_envs=8 n_steps=10"
    goia("train", *words.split(), "--set", *classes.split(), "--out", tmp_path / "a")
    recorded = json.loads((tmp_path / "a/run.json").read_text())
    goia(*shlex.split(recorded["command"])[1:], "--episodes", 0, "--out", tmp_path / "b")
    assert json.loads((tmp_path / "b/run.json").read_text()) == recorded
    agent = agents.resume(tmp_path / "a", steps=160, progress=False)
    assert evaluate(agent, episodes=1, **{"ue_classes.robots.count": 9}).scenario.num_ues == 13
    with pytest.raises(GoiaError, match=r"reads rows of .*robots.*ue_classes"):
        evaluate(agent, load_scenario(num_ues=6), episodes=1)


@pytest.mark.parametrize("env_id", [ADMISSION, "GoiaUeThreshold-v0"])
def test_a_recording_trains_and_another_one_cannot_resume(train_small, tmp_path, env_id):
    def recorded(seed):
        draws = np.random.default_rng(seed)
        readings = draws.normal(size=(200, 6)).cumsum(axis=0)
        return Models(field=FieldRecording(readings, draws.random((6, 2))))

    train_small(tmp_path, scenario="field", env_id=env_id, models=recorded(0))
    with pytest.raises(GoiaError, match="models have changed"):
        agents.resume(tmp_path, steps=240, models=recorded(1))
    assert agents.resume(tmp_path, steps=240, models=recorded(0), progress=False)._steps_done == 240
