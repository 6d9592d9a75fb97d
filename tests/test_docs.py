"""The manual's Python snippets run, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def snippet_case(page):
    # The tutorial trains an agent, and promises no printed number.
    marks = [pytest.mark.slow] if page.name == "tutorial.md" else []
    return pytest.param(page, id=page.name, marks=marks)


@pytest.mark.parametrize("page", [snippet_case(page) for page in PAGES if snippets(page)])
def test_snippets_run_and_print_what_their_comments_say(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(snippets(page)).replace("learn(2_000_000)", "learn(8_000)")  # to be quick
    exec(compile(code, page.name, "exec"), {"__name__": "__main__"})
    printed = capsys.readouterr().out.splitlines()
    for promised in re.findall(r"^print\(.*\)  # ([\[(\d].*)$", code, re.M):
        assert promised in printed


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    for path, anchor in links:
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor


def commands(page):
    """The page's `goia` commands, as lists of arguments, with the file that takes their output."""
    blocks = re.findall(r"^```(?:bash|console)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    for line in re.findall(r"^(?:\$ )?goia (\S.*)$", "".join(blocks), re.M):
        words, _, file = " ".join(map(shlex.quote, shlex.split(line, True))).partition(" '>' ")
        yield shlex.split(words), file


# Later options win, so these make a command short.
SHORT = {"train": ["--steps", "640", "--episodes", "2"], "render": ["--frames", "2"]}
SHORT |= dict.fromkeys(("evaluate", "sweep", "benchmark", "map"), ("--episodes", "2"))
# `make test-slow` reproduces the paper and starts a cluster, and `make test-integrations` traces.
ELSEWHERE = {"reproduce", "--cluster"}


@pytest.mark.slow
@pytest.mark.usefixtures("rough_search")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(commands(page))], ids=lambda p: p.name
)
def test_commands_run(page, goia, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text("utf-8")
    Path("mine.py").write_text("".join(snippets(page)[:1]))
    Path("mine.toml").write_text("".join(re.findall(r"^```toml\n(.*?)^```", text, re.M | re.S)))
    if "=runs/mine" in text:
        shutil.copytree(ROOT / "agents/pretrained/field", "runs/mine")
    Path("docs/images").mkdir(parents=True)
    for arguments, file in commands(page):
        if ELSEWHERE.isdisjoint(arguments):
            own = [
                "hall" if each.endswith(".xml") else each for each in arguments
            ]  # without Sionna
            ran = goia(*own, *SHORT.get(own[0], ()))
            assert ran.returncode == 0, ran
            if file:
                Path(file).write_text(ran.stdout, "utf-8")
