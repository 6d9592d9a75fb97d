"""A field from a `FieldRecording`: each episode is a window of it."""

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import draw_uniform
from goia_env._compiled.jit import Floats, Ints, kernel
from goia_env._frame.kernels import Out
from goia_env._frame.plan import Plan
from goia_env._stages.network import tiled
from goia_env._stages.world.placement import episode_key
from goia_env._support.errors import ModelError


def declare(plan: Plan) -> None:
    """Drive the field by a recording, which the twin models as a random walk."""
    plan.replaced("field", "field_memory", "puff_rate", "puff_size", "field_scale_m")
    recording, frames = plan.models.field, plan.scenario.frames_per_episode
    assert recording is not None
    if (rows := len(recording.readings)) <= frames:
        raise ModelError(
            f"The recording has {rows} rows, and an episode needs {frames + 1}: one to start the "
            f"twin from, and one for each frame. Set frames_per_episode={rows - 1} or less."
        )
    plan.constant("recorded_field", "the scaled readings", recording.readings)
    plan.constant(
        "fitted_covariance", "the covariance of the readings' steps", recording.step_covariance
    )
    plan.constant("twin_memory", "ρ, as the twin takes it", 1.0)
    plan.network_knows("twin_memory")
    plan.array("first_row", "the row that the twin starts from", dtype=np.int64)
    plan.start.append(_choose_a_window)
    plan.begin.append(_replay_a_row)


@kernel
def _choose_a_window(
    worlds: Ints,
    seed: Ints,
    episode: Ints,
    frames_per_episode: int,
    recorded_field: Floats,
    fitted_covariance: Floats,
    first_row: Out[Ints],
    twin_means: Out[Floats],
    step_covariances: Out[Floats],
) -> None:
    """Start the episode at a random row of the recorded field, with the twin equal to that row."""
    for world in worlds:
        uniform = draw_uniform(episode_key(seed, episode, world, draws.WINDOW), 0)
        first_row[world] = int(uniform * (len(recorded_field) - frames_per_episode))
        for ue in range(len(fitted_covariance)):
            twin_means[world, ue] = recorded_field[first_row[world], ue]
            for other in range(ue + 1):
                tiled.put_entry(step_covariances[world], ue, other, fitted_covariance[ue, other])


@kernel
def _replay_a_row(
    worlds: Ints, frame: Ints, first_row: Ints, recorded_field: Floats, field: Out[Floats]
) -> None:
    """Set the field to the recording's next row."""
    for world in worlds:
        # The observation after the last frame may lie beyond the recording.
        row = min(first_row[world] + 1 + frame[world], len(recorded_field) - 1)
        for ue in range(field.shape[1]):
            field[world, ue] = recorded_field[row, ue]
