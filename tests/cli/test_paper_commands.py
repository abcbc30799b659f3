import csv
import json
from functools import cache

import numpy as np
import pytest
from matplotlib.image import imread

import gpu_lsv as lsv
from gpu_lsv.cli.main import main
from gpu_lsv.studies import experiments, target
from gpu_lsv.studies import pictures as plots
from gpu_lsv.studies.bands import mean_band, median_band
from gpu_lsv.studies.cases import put, tanh_sigma

SMALL = ["--particles", "5e2", "--steps", "5", "--threads", "1", "--quiet"]
SOLVE_ONCE = cache(target.reference_value)


@pytest.fixture(autouse=True)
def shared_references(monkeypatch):
    monkeypatch.setattr(target, "reference_value", SOLVE_ONCE)


@pytest.mark.parametrize(
    "flags, options",
    [
        ("", {}),
        ("--c-min 0.3 --delta 0.1", {"estimator": lsv.HalfStep(c_min=0.3, delta=0.1)}),
        ("--scheme ladder --replications 3", {"estimator": lsv.HalfStep(), "replications": 3}),
        (
            "--scheme kernel --rho -1 --sums dense --backend numpy",
            {
                "estimator": lsv.NadarayaWatson(),
                "factor": lsv.PaperFactor(rho=-1),
                "sums": "dense",
                "backend": "numpy",
            },
        ),
        (
            "--kernel gaussian --bandwidth 0.3 --sampler exact --hurst 0.3",
            {
                "estimator": lsv.NadarayaWatson(kernel="gaussian", bandwidth=0.3),
                "factor": lsv.PaperFactor(hurst=0.3, sampler="exact"),
            },
        ),
        (
            "--scheme ridge --factor bounded",
            {"estimator": lsv.Ridge(), "factor": lsv.BoundedFactor()},
        ),
        ("--scheme spline --seed 7", {"estimator": lsv.Spline(), "seed": 7}),
    ],
)
def test_simulate_prints_what_the_library_gives(capsys, flags, options):
    assert main(["simulate", "--case", "tanh", "--json", *SMALL, *flags.split()]) == 0
    printed = json.loads(capsys.readouterr().out)
    result = lsv.simulate(tanh_sigma, particles=500, steps=5, threads=1, **options)
    for name, payoff in (("cos", np.cos), ("put", put)):
        assert lsv.Estimate(printed[name]["value"], printed[name]["std_error"]) == result.expect(
            payoff
        )
    assert printed["cos"]["reference"] == pytest.approx(0.756343, abs=1e-6)
    assert printed["call"]["reference"] == pytest.approx(0.171799, abs=1e-6)
    assert printed["quadratic_variation_variance"] == result.quadratic_variation_variance().value
    assert printed["counts"] == result.counts
    assert (printed["backend"], printed["sums"]) == (result.backend, result.sums)


def test_simulate_prints_a_table_and_warns_of_violations(capsys):
    assert main(["simulate", "--c-min", "0.8", "--x0", "1", "--horizon", "2", *SMALL]) == 0
    out, err = capsys.readouterr()
    assert float(out.splitlines()[1].split()[3]) == pytest.approx(np.cos(1) / np.e, abs=1e-6)
    assert "c_min_violations" in out and "lower --c-min" in err


@pytest.mark.parametrize(
    "line, message",
    [
        ("simulate --rho 1", "no independent noise"),
        ("simulate --scheme half-step --bandwidth 0.1", "--bandwidth does not apply"),
        ("simulate --scheme ladder --c-min 0.1", "--c-min does not apply"),
        ("simulate --factor bounded --hurst 0.2", "--hurst does not apply"),
        ("simulate --delta -1", "delta is -1"),
        ("simulate --steps 0", "steps is 0"),
        ("simulate --particles 1e13", "the most that fit"),
        ("reproduce --replications 1", "replications is 1"),
        ("reproduce --threads 0", "threads is 0"),
        (f"reproduce --out {__file__}", "not a folder"),
    ],
)
def test_bad_input(capsys, line, message):
    assert main(line.split(maxsplit=2) if "--out" in line else line.split()) == 2
    out, err = capsys.readouterr()
    assert message in err and not out


@pytest.fixture(scope="module")
def figures(tmp_path_factory):
    out = tmp_path_factory.mktemp("figures")
    flags = ["--steps", "4", "--replications", "3", "--threads", "2", "--quiet"]
    assert main(["reproduce", "--out", str(out), *flags]) == 0
    return out


def table(figures, number):
    (path,) = figures.glob(f"figure-{number}-*.csv")
    return list(csv.DictReader(path.read_text().splitlines()))


def runs(rows):
    return np.array([[float(row[f"run_{r}"]) for r in (1, 2, 3)] for row in rows])


@pytest.mark.slow
def test_reproduce_writes_eight_figures_with_the_papers_parameters(figures):
    assert len(list(figures.iterdir())) == 16
    for number in range(1, 9):
        (picture,) = figures.glob(f"figure-{number}-*.png")
        assert imread(picture).std() > 0.05
        rows = table(figures, number)
        found = {(int(row["particles"]), float(row["delta"])) for row in rows}
        if number == 6:
            assert found == {(6000, delta) for delta in (0.1, 0.05, 0.01, 0.001)}
        else:
            assert found == {(n, 0.001) for n in (1000, 2000, 3000, 5000, 8000)}
        assert {row["case"] for row in rows} == {"tanh" if number > 6 else "fake-bm"}
        assert ({row["quantity"] for row in rows} == {"call", "put"}) == (number in (2, 4, 8))
        assert all(float(r["low"]) <= float(r["value"]) <= float(r["high"]) for r in rows)


@pytest.mark.slow
def test_the_rows_are_the_runs_whichever_process_made_them(figures):
    point = (experiments.Curve("tanh", 2000, 0.001), 3)
    again = experiments.run_point(point, seed=0, replications=3).values["cos"]
    rows = [r for r in table(figures, 7) if (r["particles"], r["steps"]) == ("2000", "3")]
    assert runs(rows)[0] == pytest.approx(again - 0.756343, abs=1e-6)


@pytest.mark.slow
def test_one_step_is_exact_and_the_log_plot_averages_three(figures):
    rows = table(figures, 1)
    first = [row for row in rows if row["steps"] == "1"]
    scores = runs(first) * np.sqrt([[int(row["particles"])] for row in first]) / 0.447
    assert np.abs(scores).max() < 4
    averaged = np.abs(runs(rows[:3])).mean(axis=0)
    assert runs(table(figures, 3)[:1])[0] == pytest.approx(averaged, rel=1e-5)


def test_an_interrupted_reproduction_leaves_the_folder_as_it_was(tmp_path, monkeypatch):
    def interrupt(layout, lines):
        raise KeyboardInterrupt

    monkeypatch.setattr(plots, "lines_chart", interrupt)
    old = tmp_path / "figure-1-fake-bm-cos.csv"
    old.write_text("old")
    with pytest.raises(KeyboardInterrupt):
        lsv.reproduce(tmp_path, steps=3, replications=2)
    assert list(tmp_path.iterdir()) == [old] and old.read_text() == "old"


@pytest.mark.parametrize("count", [8, 30])
def test_the_bands_cover(count):
    generator = np.random.default_rng(0)
    mean = mean_band(generator.normal(size=(4000, count)))
    assert np.mean((mean.low < 0) & (mean.high > 0)) == pytest.approx(0.95, abs=0.012)
    median = median_band(generator.standard_cauchy(size=(4000, count)))
    coverage = {8: 0.9922, 30: 0.9572}[count]  # binomial, for order statistics 1 and 10
    assert np.mean((median.low < 0) & (median.high > 0)) == pytest.approx(coverage, abs=0.012)
