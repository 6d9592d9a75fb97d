import re
import shlex
import subprocess
import sys

import pytest

from goia_env import load_scenario, sites

COARSE = "--cell-m", 15


def test_the_geometry_comes_from_the_scenarios_site_and_from_set(goia, tmp_path):
    out = tmp_path / "six.npz"
    done = goia("survey", "hall", "--scenario", "hall", "--set", "num_aps=6", *COARSE, "--out", out)
    assert done.returncode == 0
    assert "Surveying" in done.stderr
    assert "6 APs at 8 m" in done.stdout
    assert "within 1 m" in done.stdout
    site, hall = sites.Site.load(out), load_scenario("hall")
    assert site.fields["ap_positions_m"] == hall.ap_positions_m[:6]
    assert site.racks.tolist() == hall.site.contents.racks.tolist()
    assert site == sites.survey("hall", "hall", cell_m=15, num_aps=6)
    assert load_scenario("hall", site=out).num_aps == 6


def test_a_file_may_name_a_site_that_is_missing_or_that_it_contradicts(goia, tmp_path):
    file, out = tmp_path / "mine.toml", tmp_path / "mine.npz"
    file.write_text('preset = "hall"\nsite = "mine.npz"\nnum_antennas = 4\n')
    done = goia("survey", "hall", "--scenario", file, *COARSE, "--ap-height-m", 7, "--out", out)
    assert done.returncode == 0
    assert load_scenario(file).num_antennas == 4

    file.write_text('preset = "hall"\nsite = "mine.npz"\nnum_antennas = 3\n')
    assert "goia survey" in goia("scenario", "--scenario", file).stderr
    assert goia("survey", "hall", "--scenario", file, "--out", out).returncode == 0
    again = load_scenario(file).site.contents
    assert (again.fields["num_antennas"], again.cell_m, again.ap_height_m) == (3, 15, 7)


def test_the_summary_says_where_nothing_works(goia, tmp_path):
    done = goia("survey", "hall", "--set", "tx_power_dbm=-70", *COARSE, "--out", tmp_path / "a.npz")
    assert done.returncode == 0
    assert float(re.search(r"([\d.]+)% within 1 m", done.stdout)[1]) < 10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["barn"], "Name hall or a Sionna scene"),
        (["absent.xml"], "no scene file"),
        (["hall", "--centre-m", 60, 30], "are for a SCENE.xml"),
        (["hall", "--res", 4], "Raise res to 6"),
        (["hall", "--ap-height-m", 12], "outside the hall"),
        (["hall", "--set", "num_aps=13"], "one entry for each AP"),
        (["hall", "--scenario", "absent.toml"], "absent.toml"),
    ],
)
def test_bad_input_gets_one_line_and_spares_the_old_file(goia, tmp_path, arguments, message):
    (out := tmp_path / "mine.npz").write_text("old")
    done = goia("survey", *arguments, "--out", out)
    assert done.returncode == 2
    assert len(done.stderr.splitlines()) == 1
    assert message in done.stderr
    assert (list(tmp_path.iterdir()), out.read_text()) == ([out], "old")


@pytest.mark.slow
def test_a_terminated_survey_leaves_no_file(tmp_path):
    command = [sys.executable, "-m", "goia_lab", "survey", "hall", "--out", tmp_path / "mine.npz"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as survey:
        assert b"Surveying" in survey.stderr.read(12)
        survey.terminate()
    assert not list(tmp_path.iterdir())


def test_the_summary_follows_the_classes_and_its_options_play_the_site(goia, tmp_path):
    file, out = tmp_path / "mine.toml", tmp_path / "mine.npz"
    file.write_text(
        'preset = "hall"\n[ue_classes.AGV-1]\ncount = 5\n'
        '[ue_classes.meters]\ncount = 5\npeb_target_m = "none"\n'
    )
    changes = "--set", "num_aps=6", "ue_classes.AGV-1.peb_target_m=0.01"
    printed = goia("survey", "hall", "--scenario", file, *changes, *COARSE, "--out", out).stdout
    assert "% within 0.01 m" in printed
    options = ["--scenario", file, *shlex.split(printed.partition("To play there, add:")[2])]
    (tmp_path / "next.toml").write_text(goia("scenario", *options).stdout)
    played = load_scenario(tmp_path / "next.toml")
    assert (played.num_aps, played.localization) == (6, "surveyed")
