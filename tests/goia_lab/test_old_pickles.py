import json
import pickle
from pathlib import Path

SAMPLE = Path(__file__).parent / "evaluation_samples/version-0.1.0.pickle"


def test_pickled_results_of_the_first_version_still_show_and_draw():
    evaluation, sweep = pickle.loads(SAMPLE.read_bytes())
    assert f"{evaluation['viba'].voi:.3f}" in str(evaluation)
    assert json.loads(evaluation.to_json())["results"][0]["voi"] == evaluation.rows[0]["voi"]
    assert [row["voi"] for row in evaluation.episode_rows()[:2]] == [*evaluation[0].episode_voi]
    assert "GOIA & 0.3 & $5.511" in sweep.to_latex("voi")
    assert [*sweep.figure("voi").axes[0].lines[0].get_ydata()] == [row["voi"] for row in sweep]


def test_pickled_results_of_the_second_version_lack_only_what_came_later():
    evaluation, sweep, result = pickle.loads(SAMPLE.with_stem("version-0.2.0").read_bytes())
    assert (result.fix_miss_rate, result.seeds, result.cautions) == (None, (), {})
    assert f"{evaluation['goca'].voi_difference:+.3f}" in str(evaluation)
    assert json.loads(evaluation.to_json())["scenario"]["ue_classes"] is None
    assert f"{sweep[0]['voi']:.4f}" in str(sweep)
    assert len(sweep.figure("voi").axes[0].lines) == 4
