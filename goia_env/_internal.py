"""All that `baselines`, `agents` and `goia_lab` use beyond the public names. Not for users."""

from goia_env._compiled.draws import named_draws
from goia_env._compiled.jit import Bools, Floats, on_first_compilation
from goia_env._engine.simulator import Simulator, simulator_of
from goia_env._engine.threads import MAX_THREADS, THREADS_VARIABLE, available_cores, thread_count
from goia_env._envs.members import LocalView, priced_parts
from goia_env._envs.rollout import (
    Frame,
    Policy,
    Tally,
    Totals,
    episode_batches,
    joined,
    play_episodes,
    play_frames,
)
from goia_env._envs.tasks import (
    ADMISSION,
    SCHEDULE,
    THRESHOLD,
    THRESHOLD_DISCRETE,
    UE_THRESHOLD,
    task_and_scenario,
    task_for,
)
from goia_env._envs.vector import SplitRewardBatch
from goia_env._frame.by_class import by_ue, has_target
from goia_env._frame.layout import AGE_SCALE_FRAMES
from goia_env._frame.metrics import METRICS, Metric, metric_named
from goia_env._frame.scales import observation_scales
from goia_env._models.accounting import accounting, from_version_1
from goia_env._models.interface import ModelsLike, as_models
from goia_env._scenario.axes import check_grid_size, grid_size, tied_to, value_text, written_axes
from goia_env._scenario.derive import (
    derive_scenario,
    grid_points,
    nearest_preset,
    read_axes,
    scenario_options,
)
from goia_env._scenario.fields import FIELDS, field_name, read_field, read_fields
from goia_env._scenario.files import FORMAT_VERSION as SCENARIO_FORMAT_VERSION
from goia_env._scenario.named_tasks import NAMED_TASKS, named_task
from goia_env._scenario.presets import PRESETS, ScenarioLike
from goia_env._scenario.site import SHIPPED, SITE_FIELDS
from goia_env._scenario.site_field import SiteName
from goia_env._scenario.values import (
    Reader,
    as_plain,
    choice,
    count,
    flag,
    may_group_thousands,
    optional,
    plain_name,
    read_named,
    real,
    sequence,
)
from goia_env._stages.world.placement import CENTRES_WITHIN, in_a_cluster
from goia_env._support.errors import suggest
from goia_env._support.files import (
    ENDING_SIGNALS,
    HeldFolder,
    atomic_path,
    given_path,
    is_empty,
    write_bytes,
    write_text,
)
from goia_env._support.progress import progress_bar
from goia_env._support.seeds import member_seeds, whole_number
from goia_env._support.student import student_factor, student_half_width
from goia_env._support.tensors import as_observations, unwrap_tensor
from goia_env._support.text import csv_text, plot_text, printable, quoted, read_assignments
from goia_env._support.versions import check_format_version
from goia_env.sites._geometry import targets_m, without_site
