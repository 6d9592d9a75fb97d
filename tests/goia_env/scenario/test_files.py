import json
import tomllib
import tracemalloc
from pathlib import Path

import gymnasium as gym
import pytest
import yaml

from goia_env import Scenario, ScenarioError, load_scenario
from goia_env._internal import PRESETS

# Never regenerate these: they stand for the files that users have kept.
SAMPLES = sorted((Path(__file__).parent / "samples").iterdir())
EXPECTED = Scenario(
    num_ues=160,
    carrier_hz=3.5e9,
    ap_positions_m=((80, 80), (-80, 80), (0, -70.5)),
    localization="wideband",
    voi_aware=False,
    load_levels=(0.05, 0.25, 1),
    delivery="assumed",
)
WAYS_TO_SAVE = {
    "as it is": lambda text: text.encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-le"),
    "UTF-16, big-endian": lambda text: f"\ufeff{text}".encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "CRLF in a Windows code page": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "tabs": lambda text: text.replace(" ", "\t").replace("\n", "\t\n").encode(),
    "full-width forms": lambda text: text.replace("160", "１６０").replace(":", "：").encode(),
    "line ends doubled": lambda text: text.replace("\n", "\r\r\n").encode(),
    "capitals": lambda text: text.upper().replace("FALSE", "false").encode(),
    "160.0": lambda text: text.replace("160", "160.0").encode(),
    "quoted number": lambda text: text.replace("160", '"160"').encode(),
}
ALIAS_BOMB = "a0: &a0 [1, 1]\n" + "".join(
    f"a{level}: &a{level} [{', '.join([f'*a{level - 1}'] * 20)}]\n" for level in range(1, 30)
)


@pytest.mark.parametrize("way", WAYS_TO_SAVE)
@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: sample.name)
def test_a_file_reads_alike_however_it_is_saved(sample, way, tmp_path):
    file = tmp_path / sample.name.upper()
    file.write_bytes(WAYS_TO_SAVE[way](sample.read_text(encoding="utf-8")))
    assert load_scenario(file) == EXPECTED


def test_a_file_makes_an_environment_and_keywords_override_it():
    env = gym.make("GoiaAdmission-v0", scenario=str(SAMPLES[0]), num_ues=7)
    assert env.unwrapped.scenario == EXPECTED.replace(num_ues=7)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("peb_target_m", "1.024"),
        ("antenna_gain_dbi", "2.150"),
        ("area_side_m", "141.421"),
        ("mean_size_bytes", "341.333"),
        ("mean_size_bytes", "1.0240"),
    ],
)
def test_a_point_that_cannot_group_thousands_marks_decimals(tmp_path, name, text):
    (tmp_path / "a.toml").write_text(f"{name} = {text}")
    assert getattr(load_scenario(tmp_path / "a.toml"), name) == float(text)


def test_stored_decimals_are_never_refused_as_ambiguous(goia, tmp_path):
    file, stored = tmp_path / "a.toml", Scenario(mean_size_bytes=1.024)
    assert load_scenario(json.loads(json.dumps(stored.to_dict()))) == stored  # as a run holds it
    file.write_text(goia("scenario", "--set", "mean_size_bytes=1.0240").stdout)
    assert load_scenario(file) == stored
    first_release = (SAMPLES[0].parent / "format-1.toml").read_text(encoding="utf-8")
    file.write_text(first_release.replace("1024.0", "1.024"), encoding="utf-8")
    assert load_scenario(file) == EXPECTED.replace(mean_size_bytes=1.024)


def test_yaml_may_be_indented_with_tabs_and_spaces(tmp_path):
    (tmp_path / "a.yaml").write_text("ue_classes:\n  a:\n\tcount: 7\n    tx_power_dbm: 3\n")
    classes = load_scenario(tmp_path / "a.yaml").ue_classes
    assert classes == {"a": {"count": 7, "tx_power_dbm": 3}}


def test_yaml_guesses_nothing(tmp_path):
    file = tmp_path / "a.yml"
    file.write_text("num_ues: 050\nlocalization: None\nvoi_aware: no\n")
    assert load_scenario(file) == Scenario(num_ues=50, localization="none", voi_aware=False)


@pytest.mark.parametrize(
    ("suffix", "text", "message"),
    [
        ("toml", "mean_size_bytes = 1,024", "'mean_size_bytes = 1,024'.*line 1"),
        ("yaml", "mean_size_bytes: 1,024", "line 1: the comma in 1,024 is ambiguous"),
        ("yaml", "{mean_size_bytes: 1,024}", "line 1: the comma in 1,024 is ambiguous"),
        ("json", '{"mean_size_bytes": 1,024}', "mean_size_bytes.*Expecting property.*line 1"),
        ("toml", "num_ues = 1.000", "num_ues.*ambiguous"),
        ("toml", "mean_size_bytes = 1.024", "mean_size_bytes.*ambiguous.*1024 or 1.0240"),
        ("yaml", "subcarrier_spacing_hz: 120.000", "subcarrier_spacing_hz.*ambiguous"),
        ("json", '{"area_side_m": 5.000}', "area_side_m.*ambiguous"),
        ("toml", "area_depth_m = 1.200", "area_depth_m.*ambiguous"),
        ("yaml", "load_levels: [0,01]", "line 1: the comma in 0,01 is ambiguous"),
        ("toml", "\n\ncarrier_hz = 5.5 GHz\n", "5.5 GHz.*Expected newline.*line 3"),
        ("toml", "num_aps = 3\nnum_ues =", "num_ues.*Invalid value.*line 2"),
        ("toml", "load_levels = [0.1,\n\n", "load_levels.*end of document"),
        ("toml", "voi_aware = False", "False.*Invalid value.*line 1"),
        ("toml", "num_ues: 20", "Expected '='.*line 1"),
        ("toml", "phy = “sampled”", "“sampled”.*line 1"),
        ("yaml", "num_ues:20\nphy: sampled", "mapping values are not allowed.*line 2"),
        ("yaml", "num_ues = 20", "as in num_ues: 50"),
        ("yaml", "phy: 'sampled\nnum_ues: 20", "quoted scalar in line 1.*phy"),
        ("yaml", "load_levels: [0.1, 1\nnum_ues: 20", "line 1.*load_levels.*expected ','"),
        ("yaml", "phy: sampled\n  num_ues: 20", "line 2.*num_ues"),
        ("yaml", "num_aps: 3\nphy: sampled\n- 20", "line 3, column 1: - 20"),
        ("yaml", "num_aps: 3\nphy: \x07", "#x0007: special characters"),
        ("yaml", "num_ues: 5\n---\nnum_ues: 6", "single document"),
        ("json", "{\nnum_ues: 20}", "double quotes: line 2"),
        ("yaml", "{\\rtf1 num_ues: 20}", "not a text file"),
        ("toml", "num_ues = 5\nnum_ues = 6", "num_ues.*overwrite.*line 2"),
        ("yaml", "num_ues: 5\nnum_ues: 6", "num_ues.*twice"),
        ("json", '{"num_ues": 5, "num_ues": 6}', "num_ues.*twice"),
        ("toml", "num_ues = 5\nNUM_UES = 6", "num_ues.*twice"),
        ("toml", "num_ues = true", "num_ues must be a number"),
        ("yaml", "num_ues: true", "num_ues must be a plain number"),
        ("json", '{"num_ues": true}', "num_ues must be a number"),
        ("json", '{"carrier_hz": NaN}', "carrier_hz must be"),
        ("yaml", "num_ues: 1:30", "num_ues must be a plain number"),
        ("yaml", "num_ues:", "num_ues must be a number"),
        ("yaml", "carrier_hz: 5.5 GHz", "carrier_hz.*without a unit"),
        ("yaml", "num_ue: 5", "Did you mean 'num_ues'"),
        ("yaml", "num_ues: !!python/object/apply:os.getpid []", "num_ues must be a number"),
        ("toml", "phy = sampled", "cannot read 'phy = sampled'.*line 1"),
        ("json", '{"num_ues": 5,}', "cannot read.*line 1"),
        ("yaml", "load_levels: &loop [*loop]", "recursive node in line 1"),
        ("toml", "[radio]\nnum_aps = 3", "'radio' is a section"),
        ("toml", "format_version = 3", "Upgrade goia-env"),
        ("yaml", "# only a comment", "no fields"),
        ("json", "[1, 2]", "Pair each field"),
        ("toml", "\0\0\0\0\0\0", "not a text file"),
        ("ini", "num_ues = 5", "must end in .toml"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_name_and_the_cause(tmp_path, suffix, text, message):
    file = tmp_path / f"mine.{suffix}"
    file.write_text(text, encoding="utf-8")
    with pytest.raises(ScenarioError, match=f"mine.{suffix}: .*{message}") as refusal:
        load_scenario(file)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        ("toml", "# " + "x" * 2**20),
        ("toml", "load_levels = " + "[" * 5000 + "]" * 5000),
        ("toml", "a" + ".a" * 50_000 + " = 1"),
        ("json", "[" * 100_000),
        ("json", '{"load_levels": ' + "[" * 20 + "]" * 20 + "}"),
        ("yaml", "load_levels:\n" + "- " * 5000 + "1"),
        ("yaml", ALIAS_BOMB),
    ],
    ids=lambda value: value[:16],
)
def test_a_file_past_a_limit_is_refused_in_little_memory(tmp_path, suffix, text):
    file = tmp_path / f"huge.{suffix}"
    file.write_text(text)
    tracemalloc.start()
    try:
        with pytest.raises(ScenarioError, match="the limit of"):
            load_scenario(file)
        assert tracemalloc.get_traced_memory()[1] < 20 * 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("preset", ["paper", "bursty", "drift"])
def test_the_printed_scenario_is_toml_that_reads_back(goia, tmp_path, preset):
    printed = goia("scenario", "--scenario", preset, "--set", "pull_slots=4").stdout
    (tmp_path / "a.toml").write_text(printed)
    assert load_scenario(tmp_path / "a.toml") == load_scenario(preset, pull_slots=4)
    assert tomllib.loads(printed)["format_version"] == 2
    for derived in ("Q, the pull REs: 100", "2.748 ms", "AP positions in m: [85, 85]"):
        assert derived in printed


def test_set_reads_values_as_a_file_does(goia):
    fields = "NUM_UES=160.0", "carrier_hz=3.5e9", "Localization='Wideband'", "voi_aware=No"
    aps = "ap_positions_m=[(80,80),(-80,80),(0,-70.5)]"
    done = goia(
        "evaluate", "goia", "--episodes", 1, "--json", "--scenario", "bursty", "--set", *fields, aps
    )
    assert (
        load_scenario(json.loads(done.stdout)["scenario"]).replace(delivery="assumed") == EXPECTED
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--set mean_size_bytes=1,024", "mean_size_bytes is '1,024', which is ambiguous"),
        ("--set mean_size_bytes=1.024", "mean_size_bytes is '1.024', which is ambiguous"),
        ("--set num_ues=true", "num_ues must be"),
        ("--set num_ues=5 NUM_UES=6", "num_ues is given twice"),
        ("--set num_ues=1e9", "between 1 and 100000"),
        ("--set num_ues", "FIELD=VALUE"),
        ("--scenario nowhere.toml", "nowhere.toml: cannot read it"),
    ],
)
def test_the_command_reports_bad_input_in_one_line(goia, arguments, message):
    done = goia("scenario", *arguments.split())
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr


@pytest.mark.parametrize(
    "scenario",
    [
        *map(load_scenario, PRESETS),
        load_scenario("factory", replicas=[0, 1 / 3, 2 / 3], area_depth_m=12.125, site_seed=7),
        load_scenario("factory", push="capture", capture_db=-1e-7, rician_k_db=None),
        load_scenario("factory", replicas=[1], area_depth_m=None, rician_k_db=0),
    ],
)
def test_every_field_reads_back_from_every_form(goia, tmp_path, scenario):
    """Starting from `factory`, so that what it sets must be unset again."""
    fields = json.loads(json.dumps(scenario.to_dict()))
    settings = [f"{name}={json.dumps(value)}" for name, value in fields.items()]
    settings = [setting.replace("12.125", "12.1250") for setting in settings]
    texts = {
        "a.toml": goia("scenario", "--scenario", "factory", "--set", *settings).stdout,
        "a.json": json.dumps({"preset": "factory"} | fields).replace("12.125", "12.1250"),
        "a.yaml": yaml.safe_dump({"preset": "factory"} | fields).replace("12.125", "12.1250"),
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
        assert load_scenario(tmp_path / name) == scenario


def test_a_list_may_be_written_as_in_python_but_never_with_decimal_commas():
    scenario = load_scenario("factory", replicas="(.5, .5,)", rician_k_db="unset")
    assert (scenario.replicas, scenario.rician_k_db) == ((0.5, 0.5), None)
    for text in ("[0,01]", "[0,5, 0,5]", "0,5"):
        with pytest.raises(ScenarioError, match="replicas must be"):
            load_scenario("factory", replicas=text)
