"""The notebooks run from top to bottom at small sizes, and show what their text says they do."""

from pathlib import Path

import nbclient
import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
# For each notebook: what replaces its parameters, and what must hold after its last cell.
CASES = {
    "chain-to-hedged-note": (
        "QUALITY, PATHS = 'draft', 1 << 16",
        """
alone, with_index, with_puts = (np.abs(gain).max() for gain in positions.values())
assert with_puts < 0.6 * with_index < 0.6 * alone, (alone, with_index, with_puts)
assert abs(vega_left) < 0.1 * -note_vega
assert abs(note_risk.price.value - 100) < 4 * note_risk.price.std_error
""",
    ),
    "first-hour-on-a-gpu": (
        "SIZES, QUALITY, PATHS = [1 << 12, 1 << 14], 'draft', 1 << 14",
        """
assert distance(first) < 0.1 * distance(other_seed)
assert result.backend == backend
""",
    ),
}


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_stored_without_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs(path, tmp_path):
    sizes, checks = CASES[path.stem]
    notebook = nbformat.read(path, as_version=4)
    (parameters,) = (c for c in notebook.cells if "parameters" in c.metadata.get("tags", ()))
    parameters.source += f"\n{sizes}"
    notebook.cells.append(nbformat.v4.new_code_cell(checks))
    nbclient.execute(notebook, cwd=str(tmp_path))
