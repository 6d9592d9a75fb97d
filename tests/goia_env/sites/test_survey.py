import dataclasses
import json
import pickle
import threading
from pathlib import Path

import numpy as np
import pytest

from goia_env import GoiaError, Scenario, phy, sites
from goia_env.sites._scene_checks import check_fit

SCENARIO = Scenario(area_side_m=40, area_depth_m=22, num_aps=6, carrier_hz=3.5e9)
HALL = sites.Hall(racks=[(-12, 0, -5, 5, 4), (15, 30, 0, 2, 3)])


def direct(aps_m, ues_m, scenario):
    rays = (ues_m[:, None] - aps_m)[:, :, None]
    lengths = np.linalg.norm(rays, axis=-1)
    amplitudes = 299_792_458 / scenario.carrier_hz / (4 * np.pi * lengths)
    return sites.Paths(amplitudes, lengths, rays / lengths[..., None])


@pytest.fixture(scope="module")
def site():
    return sites.survey(HALL, SCENARIO, cell_m=4, threads=1)


def test_cells_tile_the_area_and_nobody_stands_in_a_rack(site):
    assert site.free.shape == (10, 6)
    cells = np.floor((site.spots_m / [40, 22] + 0.5) * (10, 6))
    assert np.array_equal(cells, np.moveaxis(np.indices((10, 6)), 0, -1))
    x, y = np.moveaxis(site.spots_m, -1, 0)
    inside = ((x > -12) & (x < 0) & (abs(y) < 5)) | ((x > 15) & (y > 0) & (y < 2))
    assert inside.any()
    assert np.array_equal(site.free, ~inside)
    assert site.racks.tolist() == [[-12, 0, -5, 5, 4], [15, 20, 0, 2, 3]]


def test_free_space_gives_the_papers_gains_and_centimetres():
    level = sites.survey(direct, SCENARIO, cell_m=6, ap_height_m=1.5)
    assert level.gains == pytest.approx(
        phy.free_space_gains(level.spots_m, SCENARIO), rel=1e-9, abs=0
    )
    errors = sites.survey(direct, SCENARIO, cell_m=6).errors_m
    assert 0 < np.sqrt(np.mean(np.sum(errors**2, axis=-1))) < 0.1


def test_the_seed_changes_the_site_and_the_threads_do_not(site):
    assert sites.survey(HALL, SCENARIO, cell_m=4, threads=3) == site
    assert sites.survey(HALL, SCENARIO, cell_m=4, seed=1) != site


def test_a_users_tracer_stays_on_the_callers_thread():
    seen = set()

    def tracer(*arguments):
        seen.add(threading.current_thread())
        return direct(*arguments)

    sites.survey(tracer, SCENARIO, cell_m=4, threads=3)
    assert seen == {threading.current_thread()}


def test_the_shipped_hall_is_what_a_survey_gives():
    """Only the cells along one wall are traced, to save time."""
    shipped = sites.Site.load("hall")
    hall, calls = sites.Hall(racks=shipped.racks), []

    def along_the_wall(aps_m, ues_m, scenario):
        calls.append(len(ues_m))
        paths = (hall if len(calls) <= 2 else direct)(aps_m, ues_m, scenario)
        return paths._replace(amplitudes=paths.amplitudes * (len(calls) <= 2))

    again = sites.survey(along_the_wall, Scenario(**shipped.fields))
    assert again.free.sum() >= 60
    assert again.spots_m == pytest.approx(shipped.spots_m)
    assert again.gains[again.free] == pytest.approx(shipped.gains[again.free], rel=1e-9, abs=0)
    assert again.errors_m[again.free] == pytest.approx(shipped.errors_m[again.free], abs=1e-3)
    assert np.mean(np.linalg.norm(shipped.errors_m[shipped.free], axis=1) < 1) > 0.99


def test_a_band_that_the_res_cannot_fill_is_refused():
    with pytest.raises(GoiaError, match=r"span only 4.68 MHz of the 9 MHz.*multiple of 4.68e6"):
        sites.survey(direct, SCENARIO, cell_m=20, bandwidth_hz=9e6, res=13)
    for res, band in (12, 9e6), (13, 4.68e6), (13, 9.36e6):
        site = sites.survey(direct, SCENARIO, cell_m=20, bandwidth_hz=band, res=res)
        assert site.bandwidth_hz == band


@pytest.mark.parametrize(
    ("bounds_m", "centre_m", "message"),
    [
        ([[0, 0, 0], [120, 60, 10]], [0, 0, 0], "covers only 25%.*--centre-m 60 30 0"),
        ([[0, 0, 0], [120, 60, 10]], [-60, 30, 0], "covers only 0%"),
        ([[-6e4, -3e4, 0], [6e4, 3e4, 1e4]], [0, 0, 0], "in metres, or crop it"),
        ([[5e5, 5e6, 0], [6e5, 6e6, 10]], [0, 0, 0], "rounds too coarsely"),
    ],
)
def test_a_scene_that_does_not_fit_the_area_is_refused(bounds_m, centre_m, message):
    size_m = np.array([120, 60])
    check_fit(np.array([[0.0, 0, 0], [120, 60, 10]]), np.array([60, 30, 0]), size_m, 1.5)
    with pytest.raises(GoiaError, match=message):
        check_fit(np.array(bounds_m, float), np.array(centre_m), size_m, 1.5)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda p: None, "returned a NoneType"),
        (lambda p: p._replace(amplitudes=p.amplitudes[:, :2]), "amplitudes have shape"),
        (lambda p: p._replace(lengths_m=p.lengths_m[..., 0]), "lengths_m have shape"),
        (lambda p: p._replace(directions=p.directions[..., :2]), "directions have shape"),
        (lambda p: p._replace(amplitudes=p.amplitudes * np.nan), "amplitudes hold NaN"),
        (lambda p: p._replace(amplitudes=20 * np.log10(p.amplitudes)), "not in dB"),
        (lambda p: p._replace(lengths_m=p.lengths_m / 3e8), "metres, not delays"),
        (lambda p: p._replace(directions=2 * p.directions), "unit vectors"),
        (lambda p: p._replace(amplitudes=0 * p.amplitudes), "nowhere to stand"),
        (lambda p: sites.Paths(*(values[:, :, :0] for values in p)), "nowhere to stand"),
    ],
)
def test_a_tracers_faults_are_named(damage, message):
    with pytest.raises(GoiaError, match=message):
        sites.survey(lambda *arguments: damage(direct(*arguments)), SCENARIO, cell_m=10)


@pytest.mark.parametrize(
    ("tracer", "settings", "message"),
    [
        ("hall", {"res": 4}, "repeat every 145 m.*Raise res to 6"),
        ("hall", {"bandwidth_hz": 2e6}, "more than bandwidth_hz"),
        ("hall", {"cell_m": 0}, "cell_m must be between"),
        ("hall", {"cell_m": 0.01}, "Raise cell_m"),
        ("hall", {"seed": -1}, "seed must be between"),
        ("hall", {"site": "absent.npz"}, "Cannot read the site absent.npz"),
        (sites.Hall(racks=[(70, 80, 0, 2, 3)]), {}, "1 of the 1 racks lie outside the area"),
        ("barn", {}, "Name hall or a Sionna scene"),
        (sites.Hall, {}, "Cannot survey"),
        ("absent.xml", {}, "no scene file 'absent.xml'"),
        (sites.Hall(racks=[(-60, 60, -30, 30, 4)]), {"cell_m": 30}, "nowhere to stand"),
    ],
)
def test_bad_settings_are_named(tracer, settings, message):
    with pytest.raises(GoiaError, match=message):
        sites.survey(tracer, SCENARIO.replace(area_side_m=120, area_depth_m=60), **settings)


def test_a_site_survives_files_and_pickles_and_cannot_be_changed(site, tmp_path):
    site.save(tmp_path / "mine")
    for copy in sites.Site.load(tmp_path / "mine"), pickle.loads(pickle.dumps(site)):
        assert {copy} == {site}
        assert copy.fields == site.fields
        assert np.array_equal(copy.errors_m, site.errors_m)
        with pytest.raises(ValueError, match="read-only"):
            copy.gains[0] = 1


def test_the_digest_follows_the_contents_and_not_the_packing(site, tmp_path):
    site.save(tmp_path / "a.npz")
    np.savez(tmp_path / "b.npz", **np.load(tmp_path / "a.npz"))
    assert sites.Site.load(tmp_path / "b.npz").digest == site.digest
    for change in {"errors_m": site.errors_m * 1.001}, {"res": 9}, {"racks": site.racks[:1]}:
        assert dataclasses.replace(site, **change).digest != site.digest


def test_format_1_still_opens():
    stored = sites.Site.load(Path(__file__).with_name("format-1.npz"))
    assert (stored.free.shape, stored.res, stored.fields["area_depth_m"]) == ((4, 3), 8, 22)
    assert stored.digest.startswith("2d8ea51ccf91a6b3")


def edited(**changes):
    def edit(path):
        arrays = dict(np.load(path))
        np.savez(path, **arrays | {name: change(arrays[name]) for name, change in changes.items()})

    return edit


def newer(header):
    return json.dumps(json.loads(str(header)) | {"format_version": 2})


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (Path.unlink, "No such file"),
        (lambda path: path.write_bytes(b""), "cut short"),
        (lambda path: path.write_bytes(path.read_bytes()[:-40]), "cut short"),
        (lambda path: path.write_text("x,y\n1,2\n"), "not a site's file"),
        (lambda path: np.savez(path, weights=np.ones(3)), "not a site's file"),
        (edited(header=newer), "format version 2.*Upgrade"),
        (edited(gains=lambda gains: gains.astype(object)), "damaged"),
        (edited(gains=lambda gains: gains[..., :2]), "gains have shape"),
        (edited(gains=np.negative), "linear powers"),
        (edited(errors_m=lambda errors: errors * np.nan), "errors_m hold NaN"),
        (edited(free=np.zeros_like), "nowhere to stand"),
    ],
)
def test_a_bad_file_gets_one_line(site, tmp_path, damage, message):
    site.save(tmp_path / "mine.npz")
    damage(tmp_path / "mine.npz")
    with pytest.raises(GoiaError, match=f"mine.npz.*{message}") as problem:
        sites.Site.load(tmp_path / "mine.npz")
    assert "\n" not in str(problem.value)


def test_importing_needs_no_sionna(python):
    code = "import sys, goia_env.sites; print({'sionna', 'drjit', 'tqdm'} & sys.modules.keys())"
    assert python(code) == "set()\n"
