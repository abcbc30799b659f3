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
    benchmarks, method = (
        (ROOT / "docs" / page).read_text("utf-8") for page in ("benchmarks.md", "cuda-method.md")
    )
    (limit,) = map(float, re.findall(r"The limit is (\d+) × 10⁹", benchmarks))
    (speed,) = map(float, re.findall(r"an A100 at (\d+) × 10⁹", method))
    assert 0.95 * limit <= speed <= limit
    model = re.findall(r"^\| 10\S+ \| (\d+) \| \S+ GB \| (\S+) ms", method, re.M)
    for particles, (gpus, time) in zip((1e8, 1e9, 1e10), model, strict=True):
        assert float(time) == pytest.approx(particles / int(gpus) / (1e6 * speed), abs=0.051)
