"""Reproduces the paper's plot, checks its published values, and writes the output files."""

from pathlib import Path

from goia_lab._policies.arguments import checked_episodes
from goia_lab._report.rows import rows_to_csv
from goia_lab._report.table import fitted
from goia_lab._reproduce.curves import figure_points, measure, tidy_rows
from goia_lab._reproduce.figure import paper_figure
from goia_lab._reproduce.published import decisive_points, judge, verdict_table
from goia_lab._sweep.runner import open_runner

_OUTPUTS = ("paper.csv", "published.csv", "paper.png", "paper.pdf")


def reproduce(
    out: Path,
    *,
    episodes: int,
    verdict_episodes: int,
    seed: int,
    workers: int | None,
    cluster: str | None,
) -> str:
    """Reproduce the paper's plot in the folder `out`; return a table of our values and the paper's.

    Each point of the plot plays `episodes`. The few points that are compared with published values
    play `verdict_episodes`.
    """
    checked_episodes(episodes, seed)  # before the folder is made
    with open_runner(out, _OUTPUTS, workers, cluster, progress=True) as runner:
        curves = decisive = measure(figure_points(), runner, "curves", episodes, seed)
        note = f"Each point has {episodes} episodes of 100 frames, seed {seed}."
        if verdict_episodes != episodes:
            points = decisive_points(curves)
            decisive = measure(points, runner, "published values", verdict_episodes, seed)
            note = (
                f"A quick run, seed {seed}: the curves have {episodes} episodes a point. The table "
                f"has {verdict_episodes}, and seeks a maximum only at a curve's highest points. "
                "--full gives every point the paper's 10000."
            )
        verdicts = judge(decisive)
        tables = map(rows_to_csv, (tidy_rows(curves), [each._asdict() for each in verdicts]))
        pictures = map(paper_figure(curves).saved_as, ("png", "pdf"))
        contents: list[str | bytes] = [*tables, *pictures]
        assert runner.store
        runner.store.write(dict(zip(_OUTPUTS, contents, strict=True)))
        out = runner.store.folder
    footer = fitted(
        [
            f"{sum(each.within for each in verdicts)} of {len(verdicts)} are within tolerance. "
            "Unless stated, U=50, eps=1 m and theta=0.7; +/- is the 95% interval.",
            note,
            "The paper gives neither the carrier nor the APs' places. They were fitted to the rows "
            'marked "yes", and those marked "in view" were looked at while choosing, so only '
            "the others are an independent test.",
            f"Wrote {', '.join(_OUTPUTS)} in {out}.",
        ]
    )
    return f"{verdict_table(verdicts)}\n\n{footer}"
