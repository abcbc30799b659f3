"""The README and the docs: their examples run, and their links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def examples():
    """Each page that has some. Every one starts Python anew, so only the README's are quick."""
    for page in filter(lambda page: blocks(page, "python"), PAGES):
        marks = [] if page.name == "README.md" else [pytest.mark.slow]
        yield pytest.param(page, id=page.name, marks=marks)


@pytest.mark.parametrize("page", list(examples()))
def test_the_examples_run(page, tmp_path):
    (tmp_path / "example.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    commands = [[sys.executable, "example.py"]]
    if page.name == "tutorial.md":
        commands += [["sh", "-ec", script] for script in blocks(page, "sh")]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for command in commands:
        result = subprocess.run(
            command, cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True
        )
        assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.S)
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_model_of_many_gpus_takes_the_speed_estimated_for_one():
    def rows(page, start):
        lines = (ROOT / "docs" / page).read_text("utf-8").splitlines()
        return [line.split(" | ") for line in lines if re.match(rf"\| {start}", line)]

    ((*_, by_memory, by_arithmetic),) = rows("cuda.md", r"A100[^|]*\| float32")
    per_ms = 1e6 * min(float(by_memory), float(by_arithmetic.strip("| ")))
    model = rows("mpi.md", r"10\S+ \| \d+ \| \S+ GB")
    assert len(model) == 3
    for particles, (_, gpus, _, time, *_) in zip((1e8, 1e9, 1e10), model, strict=True):
        assert float(time.split()[0]) == pytest.approx(particles / int(gpus) / per_ms, abs=0.051)
