"""Every code block of the README and the manual works, and so does every example."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

from docs import pages
from docs.forking import run_script

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
RUN = {"python", "console"}
SHOWN = {"text", "csv", "json", "toml", "bibtex", "math", "{eval-rst}"}


def read(path):
    return path.read_text(encoding="utf-8")


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.name)


#: What each tutorial's prose claims: a figure in its output, and the range that bears it out.
CLAIMS = {
    "equation.md": {
        r"default model: RMSE (\S+)": (0, 1e-4),
        r"paper's model: RMSE (\S+)": (1e-2, 0.5),
        r"(\d+) kernel centers in place of": (1, 40),
    },
    "noisy_log.md": {
        r"standard deviation: (\S+) in oven": (0.9, 1.1),
        r"Spikes set aside: (\d+), at sample 140, sample 420, sample 905": (3, 3),
        r"cleaned log: (\S+)": (0, 0.15),
        r"(\d+) are within 2 std": (85, 100),
    },
    "along_the_delay.md": {
        r"hopf at a delay of (\S+)": (4.6, 4.8),
        r"period doubling at a delay of (\S+)": (13.0, 13.6),
    },
    "closed_loop.md": {
        r"valve at lags? (\d+)": (10, 10),
        r"last 10 s: (\S+)": (-0.03, 0.03),
        r"Since sample (\d+), the sensor": (600, 600),
        r"that is left: (\S+)": (0.65, 0.75),
    },
}


@each([page for page in PAGES if RUN & {b.language for b in pages.blocks_of(read(page))}])
def test_page_runs(path, tmp_path):
    result = run_script(tmp_path, pages.__file__, path)
    assert result.returncode == 0, result.stdout + result.stderr
    if path.parent.name == "tutorials":
        shown = {picture.name for picture in pages.pictures_of(path)}
        assert shown
        assert shown == {picture.name for picture in tmp_path.glob("*.png")}
        for pattern, (low, high) in CLAIMS[path.name].items():
            found = re.search(pattern, result.stdout)
            assert found, result.stdout
            assert low <= float(found[1]) <= high, found[0]


@each(sorted(ROOT.glob("examples/*.py")))
def test_example_runs(path, tmp_path):
    result = run_script(tmp_path, path)
    assert result.returncode == 0, result.stdout + result.stderr


def check_unrunnable(line):
    """Check a command that installs, builds or serves for ever, as far as can be without it."""
    words = shlex.split(line, comments=True)
    makefile = read(ROOT / "Makefile")
    match words:
        case [] | ["git", "clone", *_] | ["cd", _] | ["source", ".venv/bin/activate"]:
            pass
        case ["cibuildwheel", *_]:
            assert "[tool.cibuildwheel]" in read(ROOT / "pyproject.toml")
        case ["make", *arguments]:
            for word in arguments:
                variable, assigned, _ = word.partition("=")
                assert (f"\n{variable} ?=" if assigned else f"\n{word}:") in makefile, line
        case ["pip", "install", *arguments]:
            project = tomllib.loads(read(ROOT / "pyproject.toml"))["project"]
            for extras in re.findall(r"\[(.*?)\]", " ".join(arguments)):
                assert set(extras.split(",")) <= set(project["optional-dependencies"]), line
        case ["dask", "scheduler" | "worker" as name, *arguments]:
            command = pytest.importorskip(f"distributed.cli.dask_{name}").main
            command.make_parser(command.context_class(command)).parse_args(arguments)
        case _:
            pytest.fail(f"Put this in a console block, so that it is run: {line}")


@each(PAGES)
def test_no_block_goes_unchecked(path):
    for block in pages.blocks_of(read(path)):
        assert block.language in RUN | SHOWN | {"sh"}, f"line {block.line}"
        if block.language == "sh":
            for line in block.code.replace("\\\n", "").splitlines():
                for command in line.split("&&"):
                    check_unrunnable(command)


@each(PAGES)
def test_links_lead_somewhere(path):
    for target in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", pages.prose_of(read(path))):
        name, _, anchor = target.partition("#")
        linked = path.parent / name if name else path
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", read(linked).lower())
            assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles], target


def test_the_index_lists_every_page():
    listed = re.findall(r"(?m)^\| \[.+?\]\((\S+\.md)\)", read(ROOT / "docs/index.md"))
    assert sorted(ROOT / "docs" / name for name in [*listed, "index.md"]) == PAGES[1:]


def test_the_reference_lists_every_public_name():
    promised = read(ROOT / "tests/package/public_api.txt")
    exported = set(re.findall(r"(?m)^koopdde\.([\w.]+)", promised))
    classes = set(re.findall(r"(?m)^([A-Z]\w+)\.", promised))
    results = classes - {name.rpartition(".")[2] for name in exported}
    listed = re.findall(r"(?m)^   (?:~[\w.]+\.)?(\w[\w.]*)$", read(ROOT / "docs/api.md"))
    assert sorted(listed) == sorted(exported | results)


def test_a_refresh_rewrites_only_output_and_pictures(tmp_path):
    page = (
        "```python\nprint(6 * 7)\nopen('made.png', 'w').write('new')\nopen('log', 'w')\n```\n\n"
        "```text\n{}```\n![Made](made.png)\n"
        "```python\nprint(1)\n```\nProse.\n```text\nkept\n```\n"
    )
    (tmp_path / "page.md").write_text(page.format("old\nlines\n"))
    assert run_script(tmp_path, pages.__file__, "--refresh", "page.md").returncode == 0
    assert {path.name: read(path) for path in tmp_path.iterdir()} == {
        "page.md": page.format("42\n"),
        "made.png": "new",
    }


@pytest.mark.parametrize(
    ("ending", "complaint"),
    [
        ("", None),
        ("```python\nraise KeyError\n```", "line 18"),
        ("```console\n$ false | cat\n$ true\n```", "page.md:17"),
        ("```console\nkoopdde --help\n```", "page.md:17"),
    ],
)
def test_the_runner_shares_state_and_notices_failure(ending, complaint, tmp_path):
    (tmp_path / "page.md").write_text(
        "```python\nwanted = '$ 1\\n'\n```\n"
        "- Listed:\n  ```console\n  $ cat <<'END' \\\n    > made\n  $ 1\n  END\n  output\n  ```\n"
        "```python\nassert open('made').read() == wanted\nprint('reached')\n```\n\n" + ending
    )
    result = run_script(tmp_path, pages.__file__, "page.md")
    assert result.stdout == "reached\n"
    assert (result.returncode == 0) == (complaint is None)
    assert (complaint or "") in result.stderr
