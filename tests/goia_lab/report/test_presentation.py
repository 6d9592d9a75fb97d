"""Results in notebooks and in papers."""

import dataclasses
import pickle
from xml.etree import ElementTree

import matplotlib
import pytest
from matplotlib.backends.backend_pdf import PdfPages

from baselines import GOIA
from goia_env import GoiaError
from goia_lab import Sweep, evaluate, sweep
from goia_lab._report.rows import number_format

SMALL = {"episodes": 3, "frames_per_episode": 4}
NASTY = "<b>&_50%$"


@pytest.fixture(scope="module")
def results():
    return evaluate({"goia:theta=0.7": GOIA(), NASTY: "viba"}, **SMALL)


@pytest.fixture(scope="module")
def swept():
    return sweep({"goia": "goia", NASTY: "goia"}, {"peb_target_m": "0.5:2:0.5"}, workers=1, **SMALL)


def test_a_poor_policy_does_not_cost_the_others_their_digits():
    rows = [{"twin_error": error} for error in (0.00789, 0.00851, 0.256)]
    assert format(0.00789, number_format(rows, "twin_error")) == "0.007890"


def test_by_label(results, swept):
    assert results["goia"] is results["goia:theta=0.7"] is results[0]
    assert NASTY in results
    assert results[1] in results
    assert swept[-1] == swept.rows[7]
    assert swept[NASTY].rows == swept.rows[4:]
    with pytest.raises(KeyError, match="Did you mean 'goia'"):
        swept["goai"]
    with pytest.raises(KeyError, match="2 policies"):
        evaluate(["goia:theta=0.1", "goia:theta=0.2"], **SMALL)["goia"]
    twice = evaluate(["goia", "goia"], **SMALL).episode_rows()
    assert {row["policy"] for row in twice} == {"goia", "goia (2)"}


def test_tables_in_a_notebook(results, swept):
    for shown, voi in (results, results[1].voi), (results[1], results[1].voi), (swept, None):
        number = f"{voi:.3f}" if voi else f"{swept.rows[0]['voi']:.3f}"
        assert NASTY in repr(shown)
        assert f"{number} +/-" in repr(shown)


def test_results_can_travel_between_processes(results, swept):
    assert pickle.loads(pickle.dumps([results, swept])) == [results, swept]


@pytest.mark.parametrize("columns", [None, 40, 80, 120])
def test_a_table_fits_and_loses_no_word(results, swept, monkeypatch, columns):
    long = dataclasses.replace(results[1], policy="a long label " * 9)
    for table in dataclasses.replace(results, results=(results[0], long)), swept, results[0]:
        monkeypatch.setenv("COLUMNS", "1000")
        whole = str(table)
        monkeypatch.setenv("COLUMNS", str(columns)) if columns else monkeypatch.delenv("COLUMNS")
        assert max(map(len, str(table).splitlines())) <= (columns or 100)
        assert set(str(table).split()) >= set(whole.split())


def test_a_label_is_not_read_as_markup():
    assert "[bold]a:smile:  " in str(evaluate({"[bold]a:smile:": "goia"}, **SMALL))


def test_a_label_with_a_line_break_stays_one_cell_of_text():
    labels = ["a\r=1+1", "a\n=1+1", "a\r\n=1+1"]
    text = evaluate(dict.fromkeys(labels, "goia"), **SMALL).to_csv()
    cells = [line.partition(",")[0] for line in text.splitlines()[1:]]
    assert cells == [r"a\r=1+1", r"a\n=1+1", r"a\r\n=1+1"]


def test_latex(results, swept, goia):
    text = results.to_latex("voi")
    half_width = results[0].voi_ci95[1] - results[0].voi
    assert rf"GOIA, $\theta$ = 0.7 & ${results[0].voi:.3f} \pm {half_width:.3f}$ \\" in text
    assert r"$<$b$>$\&\_50\%\$ & " in text
    assert r"policy & PEB target $\varepsilon$ (m) & VoI per frame" in swept.to_latex()
    assert goia("evaluate", "goia", "--episodes", 2, "--audit", "--latex").stdout.isascii()


def test_a_single_panel_is_fit_for_a_paper(swept, tmp_path):
    figure = swept.figure("pull_access_rate")
    (panel,) = figure.axes
    assert figure.get_figwidth() == 3.5
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("PEB target ε (m)", "pull access rate")
    under, over = panel.lines
    assert list(over.get_ydata()) == [row["pull_access_rate"] for row in swept[NASTY]]
    assert under.get_marker() != over.get_marker()
    assert under.get_linestyle() != over.get_linestyle()
    figure.savefig(tmp_path / "figure.pdf")
    content = (tmp_path / "figure.pdf").read_bytes()
    assert b"/FontFile2" in content
    assert b"/Type3" not in content
    assert not figure.legends[0].get_window_extent().overlaps(panel.get_window_extent())


@pytest.mark.parametrize(("name", "cause"), [("voii", "mean 'voi'"), ("peb_miss_rate", "--audit")])
def test_a_metric_that_is_not_there(swept, name, cause):
    with pytest.raises(GoiaError, match=cause):
        swept.figure(name)


def test_a_label_that_the_font_lacks_is_kept_with_matplotlibs_warning():
    results = sweep({"策略": "goia"}, {"theta": [0.5]}, workers=1, **SMALL)
    with pytest.warns(UserWarning, match="missing from"):
        figure = results.figure("voi")
    assert figure.legends[0].texts[0].get_text() == "策略"


@pytest.mark.renders
def test_a_figure_under_a_users_settings_and_in_their_pdf_pages(swept, tmp_path):
    with matplotlib.rc_context({"text.usetex": True}):
        figure = swept.figure("voi")
        assert b"/FontFile2" in figure.saved_as("pdf")
    with matplotlib.rc_context({"pdf.compression": 0}), PdfPages(tmp_path / "all.pdf") as pages:
        pages.savefig(figure)
    assert b"\0G\0O" not in (tmp_path / "all.pdf").read_bytes()  # Type 3 fonts take single bytes


def test_several_metrics_side_by_side():
    results = sweep("goia", {"theta": [0.2, 0.4], "push": "fsa,oracle"}, workers=1, **SMALL)
    figure = results.figure("voi", "energy_uj")
    assert [panel.get_ylabel() for panel in figure.axes] == [
        "VoI per frame",
        "energy per frame (µJ)",
    ]
    assert [text.get_text() for text in figure.legends[0].texts] == ["ALOHA", "oracle"]
    assert figure.get_figwidth() == 7.16


def test_a_curve_has_one_style_in_all_panels_and_in_the_legend(swept):
    rows = tuple(row | {"voi": row["voi"] + 9 * (row["policy"] == NASTY)} for row in swept)
    figure = dataclasses.replace(swept, rows=rows).figure("voi", "reward")  # apart, then stacked
    first, second, legend = (
        [(line.get_color(), line.get_linestyle(), line.get_marker()) for line in lines]
        for lines in (*(panel.lines for panel in figure.axes), figure.legends[0].get_lines())
    )
    assert first == second == legend


def test_a_tick_label_breaks_between_the_entries_of_a_list(tmp_path):
    layouts = [[[-85, 85], [85, -85], [-85, -85]], [[0, -100.5], [-100, 0], [100, 0]]]
    sweep("goia", {"ap_positions_m": layouts}, workers=1, out=tmp_path, **SMALL)
    (panel,) = Sweep.load(tmp_path).figure("voi").axes
    assert [label.get_text().split("\n") for label in panel.get_xticklabels()] == [
        ["[[-85,85],", "[85,-85],", "[-85,-85]]"],
        ["[[0,-100.5],", "[-100,0],", "[100,0]]"],
    ]


@pytest.mark.renders
def test_a_metric_can_be_the_x_axis(goia, tmp_path):
    over = {"push": "fsa,irsa", "theta": [0.8, 0.2, 0.5]}
    results = sweep("goia", over, workers=1, out=tmp_path, **SMALL)
    figure = results.figure("voi", across="energy_uj")
    (panel,) = figure.axes
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("energy per frame (µJ)", "VoI per frame")
    assert [text.get_text() for text in figure.legends[0].texts] == ["ALOHA", "IRSA"]
    rows = sorted((row for row in results if row["push"] == "irsa"), key=lambda row: row["theta"])
    assert panel.lines[1].get_xydata().tolist() == [[row["energy_uj"], row["voi"]] for row in rows]
    assert [bar[:, 0].tolist() for bar in panel.collections[-1].get_segments()] == [
        [row["energy_uj_ci95_low"], row["energy_uj_ci95_high"]] for row in rows
    ]
    assert goia("plot", tmp_path, "--across", "energy_uj", "--log-x").returncode == 0
    assert "Did you mean 'energy_uj'" in goia("plot", tmp_path, "--across", "energy").stderr
    assert "--audit" in goia("plot", tmp_path, "--across", "peb_miss_rate").stderr


def test_across_a_metric_each_choice_has_its_own_mark():
    results = sweep("goia", {"push": "fsa,irsa"}, workers=1, **SMALL)
    lines = results.figure("voi", across="energy_uj").axes[0].lines
    assert {line.get_label(): line.get_xydata().tolist() for line in lines} == {
        label: [[row["energy_uj"], row["voi"]]]
        for label, row in zip(["ALOHA", "IRSA"], results, strict=True)
    }


@pytest.mark.renders
@pytest.mark.parametrize(
    "label", ["$x$ and $y", "_a", "a" * 43 + "$b$", "a\\$b$", "a\tb", "", "1e3"]
)
def test_a_label_is_drawn_as_it_was_written(swept, label):
    rows = tuple(row | {"policy": label} for row in swept["goia"])
    with matplotlib.rc_context({"svg.fonttype": "none", "text.parse_math": False}):
        picture = dataclasses.replace(swept, rows=rows).figure("voi").saved_as("svg")
    legend = ElementTree.fromstring(picture).find(".//*[@id='legend_1']")
    drawn = "".join(each.text or "" for each in legend.iterfind(".//{*}text"))
    assert drawn.strip() == label.replace("\t", "\\t")


def test_long_labels_stay_apart_and_inside_the_plot(swept):
    labels = [f"{'runs/' * 12}{seed}{'/model' * 20}" for seed in range(8)]
    rows = tuple(row | {"policy": label} for label in labels for row in swept["goia"])
    figure = dataclasses.replace(swept, rows=rows).figure()
    figure.draw_without_rendering()
    assert len({text.get_text() for text in figure.legends[0].texts}) == 8
    assert figure.legends[0].get_window_extent().y0 >= 0
