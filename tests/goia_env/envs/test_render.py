import copy
import os

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from PIL import Image
from scipy.spatial import KDTree

from goia_env import FieldRecording, GoiaVectorEnv
from goia_env._pictures import area as drawn_area
from goia_env._pictures import parts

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
    assert count_near(cells, parts.AMBER) == info["successes"] > 0
    assert count_near(cells, parts.RED) == info["collided_res"] > 0
    cells = colours_at(picture, pull, [(re % 25, re // 25) for re in range(125)])
    assert count_near(cells[: info["used_res"]], parts.BLUE, parts.SKY) == info["used_res"]
    assert count_near(cells, parts.IDLE) == 125 - info["used_res"]
    delivered = colours_at(picture, area, outcome.positions_m[outcome.scheduled])
    assert count_near(delivered, parts.BLUE) == info["scheduled"] > 0
    assert f"{sum(step[1] for step in steps):.2f}" in renderer._so_far.get_text()


@pytest.mark.parametrize("push", ["capture", "irsa"])
def test_the_picture_shows_who_was_recovered_and_where_each_was_located(push):
    env, steps = played(3, scenario="isac", push=push, area_depth_m=120)
    picture, info, outcome = env.render(), steps[-1][4], env.unwrapped.last_outcome
    renderer = env.unwrapped._screen._renderer
    cells = colours_at(picture, renderer._figure.axes[1], [(re % 25, re // 25) for re in range(50)])
    assert count_near(cells, parts.GREEN) > 0
    assert count_near(cells, parts.AMBER, parts.GREEN) == len(set(outcome.push_res[outcome.heard]))
    assert count_near(cells, parts.RED, parts.GREEN, parts.MINT) == info["collided_res"]
    assert (count_near(cells, parts.STRAW) > 0) == (push == "irsa")
    drawn = np.transpose(renderer._maps[0]._fixes.get_data())
    np.testing.assert_array_equal(drawn, env.unwrapped.last_fixes_m[outcome.scheduled])


def test_a_twins_picture_has_its_error_and_theta():
    env, steps = played(3, voi_model="drift", objective="twin")
    env.render()
    texts = [text.get_text() for text in env.unwrapped._screen._renderer._figure.texts]
    errors = [info["twin_error"] for *_, info in steps]
    assert texts[1].startswith("Frame 3, θ = 0.5: ")
    assert texts[2:] == [f"Twin's error {errors[-1]:.4f}", f"Mean so far {np.mean(errors):.4f}"]


def test_each_cell_has_the_colour_of_the_field_and_of_the_twin():
    env, _ = played(30, scenario="field", max_speed_kmh=0)
    picture, state = env.render(), env.unwrapped._simulator.state
    points = np.random.default_rng(0).uniform(-80, 80, (200, 2))
    nearest = KDTree(env.unwrapped.last_outcome.positions_m).query(points)[1]
    maps = env.unwrapped._screen._renderer._maps
    for area, values in zip(maps, (state.last_field[0], state.last_twin[0]), strict=True):
        wanted = area._cells.to_rgba(values[nearest], bytes=True)[:, :3].astype(int)
        assert len(np.unique(wanted, axis=0)) > 3
        same = np.abs(wanted - colours_at(picture, area._axes, points)).max(axis=1) < 3
        assert same.mean() > 0.85  # markers and borders cover the rest


def test_a_recording_with_sensors_in_one_line_and_one_place_is_drawn():
    readings = np.random.default_rng(0).normal(size=(120, 4)).cumsum(axis=0) + 1000
    field = FieldRecording(readings, [[0, 0], [1, 0], [1, 0], [3, 0]], held_out=0)
    env, _ = played(0, scenario="field", num_ues=4, models={"field": field})
    assert env.render().shape == (608, 864, 3)


def test_a_sites_racks_are_drawn():
    env, _ = played(1, scenario="hall", num_ues=2)
    picture, (area,) = env.render(), env.unwrapped._screen._renderer._maps
    colours = colours_at(picture, area._axes, [(13, 15), (-39, 0), (0, 8)])
    assert [count_near([colour], drawn_area._RACK) for colour in colours] == [1, 1, 0]


def test_classes_are_told_apart_and_names_stay_text(tmp_path):
    env, _ = played(2, ue_classes={"_$a^b$": {"count": 5}, "meters": {"count": 9}})
    screen, outcome = env.unwrapped._screen, env.unwrapped.last_outcome
    screen.title = "$5 or $6"
    picture = env.render()
    drawn = {}
    for line in screen._renderer._maps[0]._ues.values():
        drawn.setdefault(line.get_marker(), []).extend(line.get_xdata())
    assert [*map(sorted, drawn.values())] == [
        *map(sorted, np.split(outcome.positions_m[:, 0], [5]))
    ]
    screen.save_last(tmp_path / "a.svg")
    drawing = (tmp_path / "a.svg").read_text(encoding="utf-8").replace("\\$", "$")
    assert all(each in drawing for each in ("_$a^b$", "$5 or $6"))
    assert "Oblique" not in drawing  # the font of a formula
    np.testing.assert_array_equal(env.render(), picture)


def test_a_batch_and_a_copy_draw_what_the_single_environment_does():
    envs = GoiaVectorEnv(2, render_mode="rgb_array")
    envs.reset(seed=[0, 1])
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


@pytest.mark.slow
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
