import json
import shlex
import shutil
import signal
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import sweep
from sweep.cli import main

HARVEST = "par r=1,K=10,E=.25\nN'=r*N*(1-N/K)-E*N\ninit N=1\ndone\n"
RUN = "run harvest.ode --nonnegative --over E=0.25:1.75:4"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("harvest.ode").write_text(HARVEST)


def call(line, code=0):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def test_help_has_examples_and_imports_no_numerics():
    script = """if True:
        import sys
        from click.testing import CliRunner
        from sweep.cli import main
        for command in ["", *main.list_commands(None)]:
            assert "Examples:" in CliRunner().invoke(main, f"{command} --help").output, command
        assert not {"jax", "numpy", "xarray", "matplotlib"} & set(sys.modules)
    """
    subprocess.run([sys.executable, "-c", script], check=True)
    version = subprocess.check_output([sys.executable, "-m", "sweep", "--version"], text=True)
    assert version == f"ode-sweep {sweep.__version__}\n"


def test_run_then_info_export_and_plot():
    quiet = call(f"{RUN} --set K=8/2 -i low=1e-9 -i high=2*K --store a.zarr --export first.csv")
    assert quiet.output == ""
    exact = np.repeat([3, 1, 0, 0], 2)
    np.testing.assert_allclose(sweep.open("a.zarr")["state"].values.ravel(), exact, atol=1e-9)

    facts = json.loads(call("info a.zarr --json").stdout)
    assert facts["outcomes"] == {"steady": 8}
    assert facts["dimensions"] == {"E": {"count": 4, "first": 0.25, "last": 1.75}}
    assert (facts["starts"], facts["params"]["K"]) == (["low", "high"], 4)
    assert sorted(facts["regions"].values()) == [2, 2]
    assert "8  100.0%  steady" in call("info a.zarr").stdout

    call("export a.zarr a.csv -v state -v outcome")
    table = pd.read_csv("a.csv")
    assert list(table) == ["E", "initial", "species", "state", "outcome"]
    assert table["state"].tolist() == pd.read_csv("first.csv")["state"].tolist()
    np.testing.assert_allclose(table["state"], exact, atol=1e-9)
    assert "--overwrite" in call("export a.zarr a.csv", 3).stderr

    call("plot a.zarr --select initial=low")
    assert Path("a-gradient.png").read_bytes().startswith(b"\x89PNG")


def test_the_study_in_a_store_gives_the_same_sweep():
    call(f"{RUN} --rtol 1e-8 --set r=2 --store a.zarr")
    Path("again.toml").write_text(call("info a.zarr --study").stdout)
    call("run again.toml")
    assert sweep.open("again.zarr").equals(sweep.open("a.zarr"))
    assert "r" in call("run again.toml --set r=3", 3).stderr
    call("run again.toml --set r=3 --overwrite")
    assert tomllib.loads(sweep.open("again.zarr").attrs["study"])["params"] == {"r": 3}


def test_with_no_output_the_summary_is_printed():
    Path("sites.csv").write_text("Site;e\nA;1,500\nB;\n")
    line = "run harvest.ode --nonnegative --table sites.csv"
    assert "could be 1500 or 1.5" in call(line, 2).stderr
    result = call(f"{line} --table-option decimal=, --table-option header=1")
    assert "1   50.0%  steady" in result.stdout and "1 were skipped" in result.stdout
    assert result.stderr.startswith("Warning: 1 of 2 points")
    assert result.stdout.startswith("Swept from sites.csv: E. Kept as labels: Site.\n")
    assert "Swept     E\n" in result.stdout


def test_rasters_go_in_and_a_range_map_comes_out():
    rasterio = pytest.importorskip("rasterio")
    head = "ncols 3\nnrows 1\nxllcorner 10\nyllcorner 50\ncellsize 2\nNODATA_value -9999\n"
    Path("effort.asc").write_text(head + "0.5 1.5 -9999\n")
    assert "--raster r=effort.asc" in call("run harvest.ode --raster effort.asc", 2).stderr
    assert "not a table" in call("run harvest.ode --table effort.asc", 2).stderr
    said = call("run harvest.ode --nonnegative --raster E=effort.asc -o a.zarr").stdout
    assert said == "Swept from effort.asc: E.\n"
    assert "no projection" in call("export a.zarr a.tif -v present").stderr
    with rasterio.open("a.tif") as file:
        assert file.read(masked=True).tolist() == [[[1, 0, None]]]
        assert tuple(file.bounds) == (10, 50, 16, 52)


def test_a_study_in_place_of_its_store_names_the_store():
    Path("s.toml").write_text("store = 'out.zarr'\nmodel.file = 'harvest.ode'")
    assert "`sweep run s.toml` computes it into out.zarr" in call("info s.toml", 3).stderr
    Path("out.zarr").mkdir()
    assert "sweep plot out.zarr" in call("plot s.toml", 3).stderr


def test_a_store_that_has_the_name_of_a_file_still_resumes():
    call(f"{RUN} -o a.zarr")
    Path("a.zarr").rename("res.csv")
    call(f"{RUN} -o res.csv")
    assert sweep.open("res.csv")["state"].values.ravel() == pytest.approx([7.5, 2.5, 0, 0])


def test_estimate_writes_nothing():
    assert "4 trajectories" in call(f"{RUN} --store a.zarr --estimate").stdout
    assert not Path("a.zarr").exists()


def test_rerun_after_the_project_has_moved():
    Path("old").mkdir()
    shutil.move("harvest.ode", "old")
    Path("old/s.toml").write_text(
        "store = 'out/a.zarr'\nmodel = { file = 'harvest.ode', nonnegative = true }\ngrid.E = [0.5]"
    )
    call("run old/s.toml --t-max 0.1")
    shutil.move("old", "new")
    assert json.loads(call("info new/out/a.zarr --json").stdout)["outcomes"] == {"unsettled": 1}
    call("rerun new/out/a.zarr --t-max 1e6")
    assert sweep.open("new/out/a.zarr")["state"].values.item() == pytest.approx(5)


def test_rerun_of_a_store_made_in_python():
    Path("m.py").write_text("import sweep\nm = sweep.load_model('harvest.ode', nonnegative=True)")
    sweep.run(sweep.load_model("m.py"), {"E": [0.5]}, store="a.zarr", t_max=0.1)
    assert "--model" in call("rerun a.zarr --t-max 1e6", 2).stderr
    call("rerun a.zarr --model m.py --t-max 1e6")
    assert sweep.open("a.zarr")["state"].values.item() == pytest.approx(5)


def test_the_starter_study_runs_and_is_never_replaced():
    call("init")
    assert "exists" in call("init", 3).stderr
    call("run study.toml --over K=0.5,2,8 --over m=0.3,0.9")
    # The predator needs K > 2m/(1 - m), and the cycle K > 2 + 4m/(1 - m).
    ds = sweep.open("study.zarr")
    assert (ds["count"] == 1).all()
    predator = (ds["exists"] & ds["holds"].sel(species="P")).any("attractor")
    assert predator.values.tolist() == [[0, 0], [1, 0], [1, 0]]
    assert np.isfinite(ds["period"]).any("attractor").values.tolist() == [[0, 0], [0, 0], [1, 0]]
    assert Path("summary.png").exists()


def test_models():
    assert {"competition", "predator_prey"} <= set(call("models").stdout.split())
    assert "Parameter K = 10\n" in call("models harvest.ode").stdout


def test_info_and_plot_open_a_bifurcation_diagram():
    call("continuation harvest.ode E=0.25:1.75 --nonnegative --no-cycles --store d.zarr")
    (point,) = json.loads(call("info d.zarr --json").stdout)
    assert (point["kind"], point["value"]) == ("branch_point", pytest.approx(1))
    call("plot d.zarr")
    assert Path("d-bifurcation.png").exists()


def test_on_a_cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        call(f"{RUN} --store a.zarr --scheduler {cluster.scheduler_address}")
        assert cluster.scheduler.n_tasks > 0
    np.testing.assert_allclose(sweep.open("a.zarr")["state"].values.ravel(), [7.5, 2.5, 0, 0])


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("rnu", 2, "Did you mean 'run'"),
        ("run competiton", 2, "Did you mean 'competition'"),
        ("run harvst.ode", 2, "Did you mean 'harvest.ode'"),
        ("run broken.py", 2, "broken.py, line 2: NameError"),
        ("run branching.py --store a.zarr", 2, "jnp.where"),
        ("run competition --over alhpa=0:1:3", 2, "Did you mean 'alpha'"),
        ("run competition --over x", 2, "NAME=VALUE"),
        ("run competition --over x=0:1", 2, "FROM:TO:COUNT"),
        ("run competition --over x=0:1:3 --set x=1", 2, "both swept and fixed"),
        ("run competition --set alpha=big", 2, "'big' is not a number"),
        ("run competition --set b=1,2", 2, "shape"),
        ("run competition -i 1,2", 2, "has 2 values"),
        ("run competition -i 1,1,1,-1 --store a.zarr", 2, "negative"),
        ("run competition --cells 10", 2, "--diffusion"),
        ("run competition --solver ode15s", 2, "ode15s"),
        (f"{RUN} --store a.zarr --plot a.doc", 2, "picture format"),
        (f"{RUN} --store . --overwrite", 3, "not"),
        (f"{RUN} -o res.csv", 2, "--export res.csv"),
        (f"{RUN} -o res.PNG", 2, "--plot res.PNG"),
        (f"{RUN} -o a.zarr --export a.tif", 2, "GeoTIFF"),
        ("continuation harvest.ode E=0:1 --store d.csv", 2, "--csv > d.csv"),
        ("run sites.csv", 2, "--table sites.csv"),
        ("run a.zarr", 2, "is a store"),
        ("info harvest.ode", 3, "sweep models harvest.ode"),
        ("info missing.zarr", 3, "no store"),
        ("plot missing.zarr", 3, "no store"),
        ("export missing.zarr a.csv", 3, "no store"),
        ("init harvest.ode/study.toml", 3, "harvest.ode"),
    ],
)
def test_a_users_error_is_one_message_and_writes_nothing(line, code, words):
    Path("broken.py").write_text("import sweep\nmodel = Model()")
    Path("branching.py").write_text(
        "import sweep\nm = sweep.Model(lambda t, y, p: y if y[0] > 0 else -y, ['y'], initial=[1])"
    )
    result = call(line, code)
    assert words in result.stderr and "Traceback" not in result.stderr and result.stdout == ""
    assert len(list(Path().iterdir())) == 3


def test_debug_lets_the_error_through():
    with pytest.raises(sweep.errors.InputError):
        call("--debug run competiton")


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_ctrl_c_says_how_to_resume():
    line = "run harvest.ode --over E=0:0.9:1500 --over K=1:9:1500 --store a.zarr"
    command = [sys.executable, "-m", "sweep", *line.split()]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            while process.poll() is None and not Path("a.zarr/state/c").exists():
                time.sleep(0.05)
            process.send_signal(signal.SIGINT)
            message = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 130, message
    assert "again" in message and "Traceback" not in message


INTERRUPTED = """
import signal, sys, time
from sweep.cli.interrupts import interruptible

def press():
    signal.raise_signal(signal.SIGINT)

class Garbage:
    def __del__(self):
        press()

def swallow():
    try:
        press()
    except BaseException:
        pass

def convert():
    try:
        press()
    except KeyboardInterrupt:
        raise ImportError("initialization failed") from None

signal.signal(signal.SIGINT, signal.default_int_handler)
with interruptible():
    try:
        {}
        time.sleep(600)
    finally:
        time.sleep(0.2)
        print("tidied")
"""


@pytest.mark.parametrize("moment", ["Garbage()", "swallow()", "convert()", "import endless"])
def test_ctrl_c_is_never_lost(moment):
    Path("endless.py").write_text(
        "import __main__, time\ntry:\n __main__.press()\n while True: time.sleep(0.01)\n"
        "except BaseException:\n import os; os.abort()"
    )
    command = [sys.executable, "-c", INTERRUPTED.format(moment)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (130, "Interrupted.\n")
    assert done.stdout == ("" if moment == "import endless" else "tidied\n")
