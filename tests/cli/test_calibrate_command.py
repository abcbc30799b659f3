import csv
import json
import resource
import signal
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from command_line import COMMAND, QUICK, run, snapshot, wait_for_progress

import gpu_lsv as lsv
from gpu_lsv.cli.main import main

PARAMS = "v0=.04,kappa=1.5,theta=.04,vol_of_vol=.5,rho=-.7"
SMILE = "expiry,strike,implied_vol\n" + "".join(
    f"{expiry},{strike},{vol}\n"
    for expiry in (0.5, 1)
    for strike, vol in ((80, 0.28), (90, 0.24), (100, 0.2), (110, 0.18), (120, 0.17))
)
FILES = ["fit.csv", "leverage.csv", "model.npz", "report.html", "report.json"]


@pytest.fixture
def quotes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "quotes.csv").write_text(SMILE)
    return ["quotes.csv", "--spot", "100"]


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    folder = tmp_path_factory.mktemp("earlier")
    result = run("calibrate", *QUICK, "--out", folder)
    assert result.returncode == 0, result.stderr
    return folder, result


def rows(path):
    with open(path) as file:
        return list(csv.DictReader(file))


def report():
    with open("out/report.json") as file:
        return json.load(file)


def test_the_files_of_the_contract(earlier):
    folder, result = earlier
    assert sorted(snapshot(folder)) == FILES
    assert "model-market" in result.stdout
    assert "calibrating" in result.stderr
    assert "calibrating" not in result.stdout

    model, summary = lsv.load_model(folder / "model.npz"), json.loads(snapshot(folder)[FILES[4]])
    assert (summary["backend"], summary["sums"]) == (model.settings.backend, "grid")
    assert summary["steps"] == model.steps
    assert summary["seconds"]["calibration"] > 0
    assert summary["counts"]["quotes_beyond_horizon"] == 82
    fit = rows(folder / "fit.csv")
    assert len(fit) == 123
    assert ",".join(fit[0]).startswith(
        "expiry,strike,forward,market_vol,surface_vol,model_vol,std_error"
    )

    assert (folder / "leverage.csv").read_text().startswith("time,spot,leverage\n")
    table = np.loadtxt(folder / "leverage.csv", delimiter=",", skiprows=1)
    assert np.array_equal(np.lexsort((table[:, 1], table[:, 0])), np.arange(len(table)))
    spots = np.array([1e-3, 80.3, 100, 117.7, 1e6])
    for t in (0, 0.31, 0.5, 1):
        piece = table[table[:, 0] == table[table[:, 0] <= t, 0].max()]
        read = np.interp(np.log(spots), np.log(piece[:, 1]), piece[:, 2])
        assert read == pytest.approx(model.leverage(t, spots), rel=1e-7)


def test_a_zero_curve_and_a_dividend_yield_set_the_forwards(quotes, tmp_path):
    (tmp_path / "curve.csv").write_text("expiry,zero_rate\n0.5,0.01\n1,0.04\n")
    assert main(["surface", *quotes, "--rate", "curve.csv", "--dividend-yield", "0.02"]) == 0
    fit = rows("out/fit.csv")
    assert list(fit[0]) == ["expiry", "strike", "forward", "market_vol", "surface_vol"]
    forwards = [float(row["forward"]) for row in fit[::5]]
    assert forwards == pytest.approx(100 * np.exp([-0.005, 0.02]))
    assert report()["rms_bp"]["surface"] < 5


def test_heston_is_fitted_when_no_params_are_given(quotes, capsys):
    assert main(["calibrate", *quotes, *QUICK, "--no-check"]) == 0
    assert "Fitted to the surface: v0=" in capsys.readouterr().out
    assert report()["factor"]["rho"] < -0.3
    assert report()["check"] is None
    assert {row["status"] for row in rows("out/fit.csv")} == {"unchecked"}


def test_given_params_are_held_while_the_rest_are_fitted(quotes):
    misfits = []
    for rho in (-0.7, 0.5):
        assert main(["calibrate", *quotes, *QUICK, "--no-check", "--params", f"rho={rho}"]) == 0
        assert report()["factor"]["rho"] == rho
        misfits.append(float(report()["notes"][0].split("alone is ")[1].split()[0]))
    assert misfits[1] > 3 * misfits[0]


def test_an_early_horizon_keeps_what_was_read(quotes):
    assert main(["calibrate", *quotes, *QUICK, "--params", PARAMS, "--horizon", "0.1"]) == 0
    assert report()["reading"]["layout"] == "vol list"


def test_flags_reach_the_model(quotes):
    flags = [
        "--model",
        "rough-bergomi",
        "--params",
        "H=0.2,eta=1",
        "--mixing",
        "0.5",
        "--seed",
        "4",
    ]
    flags += ["--c-min", "0.05", "--backend", "numpy", "--sums", "dense", "--particles", "1e3"]
    assert main(["calibrate", *quotes, *QUICK, *flags]) == 0
    model = lsv.load_model("out/model.npz")
    assert (model.factor.hurst, model.factor.eta, model.mixing) == (0.2, 1, 0.5)
    assert model.factor.forward_variance.variance == pytest.approx(0.04, abs=1e-3)
    s = model.settings
    assert (s.backend, s.sums, s.particles, s.seed) == ("numpy", "dense", 1000, 4)
    assert s.estimator == lsv.HalfStep(c_min=0.05)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--params", PARAMS.replace("-.7", "-1"), "--estimator", "half-step"], "rho is -1"),
        (["--params", "rho=1", "--estimator", "half-step"], "rho is 1, so the half-step"),
        (["--params", "rho=1.5"], "rho is 1.5"),
        (["--params", "sigma=0.5"], "'sigma', but heston takes v0, kappa"),
        (["--params", "kappa=nan"], "kappa=nan"),
        (["--params", "v0=-0.04"], "v0 is -0.04"),
        (["--params", "v0=0,04"], "decimal point"),
        (["--particles", "1e13"], "the most that fit is"),
        (["--mixing", "2"], "mixing is 2"),
        (["--check-paths", "1e15"], "--check-paths is"),
        (["--threads", "0"], "threads is 0"),
        (["--estimator", "spline", "--c-min", "0.1"], "--c-min does not apply"),
        (["--out", "quotes.csv/results"], "is not a folder"),
    ],
)
def test_bad_input_exits_2_before_any_long_work(
    quotes, flags, message, capsys, monkeypatch, tmp_path
):
    monkeypatch.setattr(
        "gpu_lsv.market.surfaces.fit.fit_surface", lambda *_, **__: pytest.fail("fitted")
    )
    assert main(["calibrate", *quotes, *flags]) == 2
    out, err = capsys.readouterr()
    assert message in err
    assert not out
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("vol", ["-0.2", "nan"])
def test_a_bad_vol_is_named_with_its_line(quotes, vol, tmp_path):
    (tmp_path / "quotes.csv").write_text(SMILE.replace("0.5,100,0.2", f"0.5,100,{vol}"))
    result = run("calibrate", *quotes)
    assert result.returncode == 2
    assert vol in result.stderr
    assert "line 4" in result.stderr
    assert "Traceback" not in result.stderr


def test_ctrl_c_leaves_earlier_results_whole(earlier):
    folder, before = earlier[0], snapshot(earlier[0])
    with subprocess.Popen(
        [*COMMAND, "calibrate", "--quality", "best", "--out", folder],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        wait_for_progress(process)
        process.send_signal(signal.SIGINT)
        assert b"Traceback" not in process.stderr.read()
    assert process.returncode == 130
    assert snapshot(folder) == before


def test_a_full_disk_leaves_earlier_results_whole(earlier):
    folder, before = earlier[0], snapshot(earlier[0])
    room = (len(before["model.npz"]) + 10_000,) * 2  # the first file fits, and a later one does not
    flags = [*QUICK, "--seed", "9", "--out", folder]
    result = run(
        "calibrate", *flags, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, room)
    )
    assert result.returncode == 2
    assert "Earlier results are unchanged" in result.stderr
    assert snapshot(folder) == before


def test_the_page_is_offline_and_keeps_a_users_text_as_text(quotes, tmp_path):
    name = "<img src=x onerror=alert(1)> {{7*7}} $\\q$ é.csv"
    (tmp_path / name).write_text(SMILE)
    assert main(["calibrate", name, "--spot", "100", "--params", PARAMS, *QUICK]) == 0
    tags, text, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = text.append
    parser.feed((tmp_path / "out/report.html").read_text(encoding="utf-8"))
    assert f"Calibration of {name}" in text
    assert not {"script", "link", "a", "iframe"} & {tag for tag, _ in tags}
    sources = [attributes["src"] for _, attributes in tags if "src" in attributes]
    assert [source[:22] for source in sources] == ["data:image/png;base64,"] * 3


def test_help_loads_no_heavy_library_and_a_plain_run_no_mpi(tmp_path):
    script = f"""
import sys
from gpu_lsv.cli.main import build_parser, main
build_parser().format_help()
assert not {{"numpy", "scipy", "matplotlib"}} & set(sys.modules)
assert main(["calibrate", "--backend", "cpu", *{QUICK}]) == 0
assert not {{"mpi4py", "pykeops", "cupy", "QuantLib", "pandas"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=tmp_path, capture_output=True)
