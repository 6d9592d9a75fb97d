"""A field from a `FieldRecording`: each episode is a window of it."""

import numpy as np

from goia_env._compiled import draws
from goia_env._compiled.draws import draw_uniform
from goia_env._compiled.jit import Floats, Ints, kernel
from goia_env._frame.kernels import Out
from goia_env._frame.plan import Plan
from goia_env._models.recording_split import evaluates
from goia_env._stages.filters import tiled
from goia_env._stages.world.placement import episode_key
from goia_env._support.errors import ModelError


def declare(plan: Plan) -> None:
    """Drive the field by a recording, which the twin models as a random walk."""
    plan.replaced("field", "field_memory", "puff_rate", "puff_size", "field_scale_m")
    recording, frames = plan.models.field, plan.scenario.frames_per_episode
    assert recording is not None
    split, playable = recording._first_held_out, recording._playable
    # The held-out part comes first, since it is usually the shorter one.
    for name, first, end in ("held_out", split % len(playable), len(playable)), ("other", 0, split):
        edges = np.flatnonzero(np.diff(playable[first:end], prepend=False, append=False))
        runs = first + edges.reshape(-1, 2)
        if (longest := np.diff(runs).max()) <= frames:
            raise ModelError(
                f"An episode needs {frames + 1} rows without a long gap, and the recording's rows "
                f"{first} to {end - 1} have {longest}. Set frames_per_episode={longest - 1} or "
                "less, change held_out, or give a longer recording."
            )
        starts = np.concatenate([np.arange(start, stop - frames) for start, stop in runs])
        plan.constant(f"{name}_starts", "the rows at which an episode may start", starts)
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
    other_starts: Ints,
    held_out_starts: Ints,
    recorded_field: Floats,
    fitted_covariance: Floats,
    first_row: Out[Ints],
    twin_means: Out[Floats],
    step_covariances: Out[Floats],
) -> None:
    """Start the episode at a random row of the recorded field, with the twin equal to that row."""
    for world in worlds:
        uniform = draw_uniform(episode_key(seed, episode, world, draws.WINDOW), 0)
        starts = held_out_starts if evaluates(seed[world]) else other_starts
        first_row[world] = starts[int(uniform * len(starts))]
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
