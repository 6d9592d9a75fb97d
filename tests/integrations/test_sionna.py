"""Against NVIDIA's Sionna. With -s, the tests print what they measure."""

import runpy
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from goia_env import GoiaError, Scenario, load_scenario, phy, sites

pytestmark = pytest.mark.integration

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
HALL_XML = BENCHMARKS / "site_hall.xml"
HALL = Scenario(**sites.Site.load("hall").fields)
APS_M = np.insert(phy.ap_positions(HALL), 2, 8, axis=1)


def benchmark(name):
    return runpy.run_path(str(BENCHMARKS / name))


def errors_m(site):
    return np.linalg.norm(site.errors_m[site.free], axis=1)


def test_a_ray_traced_hall_is_located():
    traced_once = benchmark("site_plot.py")["TracedOnce"]
    tracer = traced_once(sites.SionnaScene(HALL_XML))
    for aps, least in (12, 0.97), (6, 0.85):
        scenario = HALL.replace(ap_positions_m=HALL.ap_positions_m[:aps])
        errors = errors_m(sites.survey(tracer, scenario, cell_m=4.8, seed=7))
        print(f"{aps} APs: {np.mean(errors <= 1):.1%} of {len(errors)} fixes within 1 m")
        assert 300 <= len(errors) < 325  # the other spots are in racks
        assert np.mean(errors <= 1) >= least


def test_the_direct_path_alone_gives_centimetres():
    import sionna.rt

    errors = errors_m(sites.survey(sites.SionnaScene(sionna.rt.load_scene()), HALL, cell_m=15))
    print(f"direct paths: {np.sqrt(np.mean(errors**2)):.3f} m rms")
    assert np.sqrt(np.mean(errors**2)) < 0.1


def channel(paths):
    frequencies = HALL.carrier_hz + np.linspace(-50e6, 50e6, 96)
    delays = np.exp(-2j * np.pi * paths.lengths_m[..., None] * frequencies / 299_792_458)
    cosines = np.einsum("slkx,lx->slk", paths.directions[..., :2], phy.array_axes(HALL))
    steering = np.exp(1j * np.pi * cosines[..., None] * [-0.5, 0.5])
    return np.einsum("slk,slkf,slkm->slfm", paths.amplitudes, delays, steering)


def test_the_empty_hall_has_sionnas_channel(tmp_path):
    scene = ElementTree.parse(HALL_XML)
    for rack in scene.findall("shape")[1:]:
        scene.getroot().remove(rack)
    scene.write(tmp_path / "empty.xml")
    places = np.random.default_rng(0).uniform([-60, -30, 1.5], [60, 30, 1.5], (16, 3))
    theirs = channel(sites.SionnaScene(tmp_path / "empty.xml", max_paths=64)(APS_M, places, HALL))
    ours = channel(sites.Hall(height_m=10)(APS_M, places, HALL))
    misfit = np.sum(abs(ours - theirs) ** 2, axis=(2, 3)) / np.sum(abs(theirs) ** 2, axis=(2, 3))
    print(f"empty hall: {10 * np.log10(np.median(misfit)):.1f} dB in the median")
    assert 10 * np.log10(np.median(misfit)) < -35


def test_a_scene_of_sionnas_own_is_surveyed_and_left_as_it_was():
    import sionna.rt

    scene = sionna.rt.load_scene(sionna.rt.scene.simple_street_canyon)
    scene.frequency = 28e9
    scene.add(sionna.rt.Transmitter("mine", position=[0, 0, 30]))
    aps = [[-40, 7], [-40, -7], [0, 7], [0, -7], [40, 7], [40, -7]]
    street = Scenario(area_side_m=100, area_depth_m=14, ap_positions_m=aps, carrier_hz=3.5e9)
    site = sites.survey(sites.SionnaScene(scene), street, cell_m=7)
    print(f"street canyon: {np.mean(errors_m(site) <= 1):.0%} of {site.free.sum()} within 1 m")
    assert site.free.all()
    assert np.mean(errors_m(site) <= 1) > 0.8
    assert (list(scene.transmitters), list(scene.receivers)) == (["mine"], [])
    assert scene.frequency[0] == pytest.approx(28e9)
    assert sites.survey(sites.SionnaScene(scene), street, cell_m=7, threads=1) == site


def test_what_sionna_cannot_do_gets_one_line(tmp_path):
    (tmp_path / "cut.xml").write_text(HALL_XML.read_text()[:400])
    for attempt, message in (
        (lambda: sites.SionnaScene(tmp_path / "cut.xml"), "Sionna cannot load"),
        (lambda: sites.SionnaScene(HALL_XML, depth=2), "Did you mean 'max_depth'"),
        (lambda: sites.SionnaScene(7), "an XML file or a sionna.rt.Scene"),
        (lambda: sites.survey(HALL_XML, HALL.replace(carrier_hz=1e8)), "do not cover carrier_hz"),
    ):
        with pytest.raises(GoiaError, match=message) as problem:
            attempt()
        assert "\n" not in str(problem.value)


def test_delivered_packets_decode_only_with_the_real_link():
    count_decoded = benchmark("site_link.py")["count_decoded"]
    decoded = count_decoded(load_scenario("isac", rate_model="nr"), 200)
    print(f"isac with rate_model='nr': {decoded} of 200 packets decode")
    assert decoded >= 196
    assert count_decoded(load_scenario("isac"), 20) < 14


def moved_hall(folder, shift_m, scale=1):
    scene = ElementTree.parse(HALL_XML)
    for transform in scene.iter("transform"):
        ElementTree.SubElement(transform, "scale", value=str(scale))
        ElementTree.SubElement(transform, "translate", value=str(shift_m)[1:-1])
    scene.write(folder / "moved.xml")
    return folder / "moved.xml"


@pytest.mark.parametrize(
    ("shift_m", "message"),
    [
        ((60, 30, 0), "covers only 25% of the area.*--centre-m 60 30 0,"),
        ((0, 0, 120), r"lies above the UEs.*centre_m=\(0, 0, 120\)"),
    ],
)
def test_a_scene_that_lies_elsewhere_is_refused_until_it_is_placed(tmp_path, shift_m, message):
    scene = moved_hall(tmp_path, shift_m)
    with pytest.raises(GoiaError, match=message):
        sites.survey(scene, HALL, cell_m=30)
    placed = sites.survey(sites.SionnaScene(scene, centre_m=shift_m), HALL, cell_m=30)
    centred = sites.survey(HALL_XML, HALL, cell_m=30)
    assert placed.errors_m == pytest.approx(centred.errors_m, abs=0.02)
    # Rounding elsewhere in the scene costs a few links one of their paths.
    assert np.isclose(placed.gains, centred.gains, rtol=0.05, atol=0).mean() > 0.95


def test_a_scene_in_map_coordinates_is_refused(tmp_path):
    scene = moved_hall(tmp_path, utm_m := (500_000, 5_400_000, 0))
    for tracer in scene, sites.SionnaScene(scene, centre_m=utm_m):
        with pytest.raises(GoiaError, match="rounds too coarsely"):
            sites.survey(tracer, HALL, cell_m=30)


def test_the_command_places_a_scene(goia, tmp_path):
    scene, out = moved_hall(tmp_path, (-60, 30, 0)), tmp_path / "a.npz"
    arguments = "survey", scene, "--cell-m", 30, "--out", out
    refused = goia(*arguments)
    assert (refused.returncode, refused.stderr.count("\n")) == (2, 1)
    assert "--centre-m -60 30 0" in refused.stderr
    assert goia(*arguments, "--centre-m", -60, 30, 0, "--keep-enclosed").returncode == 0
    assert np.median(errors_m(sites.Site.load(out))) < 1


def test_a_scene_in_millimetres_or_with_the_aps_on_its_roof_is_named(tmp_path):
    with pytest.raises(GoiaError, match="Export it in metres"):
        sites.survey(moved_hall(tmp_path, (0, 0, 0), scale=1000), HALL, cell_m=60)
    with pytest.raises(GoiaError, match="Every cell is inside a closed object"):
        sites.survey(HALL_XML, HALL, cell_m=30, ap_height_m=11)


def test_a_scene_with_y_up_is_refused(tmp_path):
    scene = ElementTree.parse(HALL_XML)
    for transform in scene.iter("transform"):
        ElementTree.SubElement(transform, "rotate", x="1", angle="-90")
    scene.write(tmp_path / "y_up.xml")
    with pytest.raises(GoiaError, match=r"covers only 17%.*with z up"):
        sites.survey(tmp_path / "y_up.xml", HALL, cell_m=30)


def test_nobody_stands_in_a_building_unless_that_is_asked_for():
    import sionna.rt

    canyon = sionna.rt.scene.simple_street_canyon
    aps = [[-40, 0], [0, 3], [40, -3]]
    street = Scenario(area_side_m=100, area_depth_m=60, ap_positions_m=aps, carrier_hz=3.5e9)
    site = sites.survey(canyon, street, cell_m=10)
    inside = np.zeros_like(site.free)
    for name, part in sionna.rt.load_scene(canyon, merge_shapes=False).objects.items():
        if name.startswith("building"):
            box = part.mi_mesh.bbox()
            low, high = np.array(box.min)[:2], np.array(box.max)[:2]
            inside |= ((low < site.spots_m) & (site.spots_m < high)).all(axis=-1)
    assert inside.sum() > 20
    assert np.array_equal(site.free, ~inside)
    kept = sites.survey(sites.SionnaScene(canyon, keep_enclosed=True), street, cell_m=10)
    assert kept.free[inside].mean() > 0.9


def test_materials_are_evaluated_at_the_scenarios_carrier(tmp_path):
    acrylic = HALL_XML.read_text().replace('value="concrete"', 'value="clear_acrylic"')
    (tmp_path / "a.xml").write_text(acrylic.replace('value="metal"', 'value="clear_acrylic"'))
    tracer = sites.SionnaScene(tmp_path / "a.xml")
    with pytest.raises(GoiaError, match=r"do not cover carrier_hz=3\.5e"):
        sites.survey(tracer, HALL, cell_m=30)
    assert sites.survey(tracer, HALL.replace(carrier_hz=220e9), cell_m=30).free.sum() >= 6
