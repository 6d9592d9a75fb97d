import copy
import os

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from PIL import Image

from goia_env import GoiaVectorEnv
from goia_env._envs import render as _render

THETA = np.float32([0.0])


def played(frames, seed=0, **keywords):
    env = gym.make("GoiaThreshold-v0", render_mode="rgb_array", **keywords)
    env.reset(seed=seed)
    return env, [env.step(THETA) for _ in range(frames)]


def colours_at(picture, axes, points):
    pixels = axes.transData.transform(points).astype(int)
    return [tuple(picture[len(picture) - 1 - y, x]) for x, y in pixels]


def count_near(colours, *wanted):
    targets = 255 * np.array([to_rgb(colour) for colour in wanted])
    return sum(np.abs(targets - colour).max(axis=1).min() < 3 for colour in colours)


def test_the_picture_shows_what_the_frame_reports():
    env, steps = played(3)
    picture, info, outcome = env.render(), steps[-1][4], env.unwrapped.last_outcome
    renderer = env.unwrapped._screen._renderer
    area, push, pull = renderer._figure.axes
    assert (picture.shape, picture.dtype) == ((480, 864, 3), np.uint8)

    cells = colours_at(picture, push, [(re % 25, re // 25) for re in range(50)])
    assert count_near(cells, _render._AMBER) == info["successes"] > 0
    assert count_near(cells, _render._RED) == info["collided_res"] > 0
    cells = colours_at(picture, pull, [(re % 25, re // 25) for re in range(125)])
    assert count_near(cells[: info["used_res"]], _render._BLUE, _render._SKY) == info["used_res"]
    assert count_near(cells, _render._IDLE) == 125 - info["used_res"]
    delivered = colours_at(picture, area, outcome.positions_m[outcome.scheduled])
    assert count_near(delivered, _render._BLUE) == info["scheduled"] > 0
    assert f"{sum(step[1] for step in steps):.2f}" in renderer._summary.get_text()


@pytest.mark.parametrize("push", ["capture", "irsa"])
def test_the_picture_shows_who_was_recovered_and_where_each_was_located(push):
    env, steps = played(3, scenario="isac", push=push, area_depth_m=120)
    picture, info, outcome = env.render(), steps[-1][4], env.unwrapped.last_outcome
    renderer = env.unwrapped._screen._renderer
    cells = colours_at(picture, renderer._figure.axes[1], [(re % 25, re // 25) for re in range(50)])
    assert count_near(cells, _render._GREEN) > 0
    assert count_near(cells, _render._AMBER, _render._GREEN) == len(
        set(outcome.push_res[outcome.heard])
    )
    assert count_near(cells, _render._RED, _render._GREEN, _render._MINT) == info["collided_res"]
    assert (count_near(cells, _render._STRAW) > 0) == (push == "irsa")
    drawn = np.transpose(renderer._fixes.get_data())
    np.testing.assert_array_equal(drawn, env.unwrapped.last_fixes_m[outcome.scheduled])


def test_a_batch_and_a_copy_draw_what_the_single_environment_does():
    envs = GoiaVectorEnv(2, render_mode="rgb_array")
    envs.reset(seed=0)
    envs.render()
    for _ in range(2):
        envs.step(np.stack([THETA] * 2))
    single, _ = played(2, seed=1)
    np.testing.assert_array_equal(envs.render()[1], single.render())
    np.testing.assert_array_equal(copy.deepcopy(single).render(), single.render())


@pytest.mark.parametrize(
    "fields", [{"num_ues": 1, "num_rbs": 1}, {"num_ues": 3000, "num_rbs": 900}]
)
def test_extreme_scenarios_are_drawn(fields):
    before, after = (played(frames, **fields)[0].render() for frames in (0, 1))
    assert before.shape == after.shape
    assert (before != after).any()


def test_human_mode_runs_without_a_display(python):
    code = (
        "import gymnasium as gym; env = gym.make('goia_env:GoiaThreshold-v0', render_mode='human');"
        "env.reset(); env.step([0]); print(env.render()); env.close()"
    )
    bare = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    assert python(code, env=bare) == "None\n"


@pytest.mark.filterwarnings("ignore")
def test_record_video(tmp_path):
    from moviepy.video.io.VideoFileClip import VideoFileClip

    env = gym.make("GoiaThreshold-v0", render_mode="rgb_array", frames_per_episode=3)
    env = gym.wrappers.RecordVideo(env, str(tmp_path / "videos"))
    env.reset(seed=0)
    for _ in range(3):
        env.step(THETA)
    env.close()
    (file,) = tmp_path.glob("videos/*.mp4")
    with VideoFileClip(str(file)) as video:
        assert (list(video.size), video.duration) == ([864, 480], 1.0)


def test_the_command_writes_a_gif(goia, tmp_path):
    done = goia("render", "poia", "--frames", 3, "--fps", 5, "--out", tmp_path / "a.gif")
    assert done.returncode == 0, done.stderr
    with Image.open(tmp_path / "a.gif") as gif:
        assert (gif.n_frames, gif.size, gif.info["duration"]) == (3, (864, 480), 200)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--out a.mp4", "ends in .gif"),
        ("--out nowhere/a.gif", "no folder nowhere"),
        ("--frames 101", "an episode has 100"),
        ("--fps 0", "--fps must be"),
        ("goya", "Did you mean"),
    ],
)
def test_the_command_refuses_bad_input(goia, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    done = goia("render", *arguments.split())
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr
    assert not list(tmp_path.iterdir())
