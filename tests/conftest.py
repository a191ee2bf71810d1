import atexit
import os
import shutil
import tempfile

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Never the user's cache. The workers of xdist and the processes of tests inherit this one.
if "PYTEST_XDIST_WORKER" not in os.environ:
    os.environ["SWEEP_CACHE"] = tempfile.mkdtemp(prefix="sweep-cache-")
    atexit.register(shutil.rmtree, os.environ["SWEEP_CACHE"], ignore_errors=True)

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# Long tests that repeat a quicker one on another backend, model or size. They run with --slow.
SLOW = (
    "test_composed_models_have_the_same_trajectories[xla]",
    "test_a_bounded_model_with_nested_jumps_is_followed_to_its_end",
    "test_dry_friction_sticks_where_the_spring_is_too_weak[options2]",
    "test_the_eight_cases_of_shamad_and_mohd[0.0002-k0-xla]",
    "test_the_means_of_the_competitors[xla]",
    "test_predator_prey_cycles_and_their_thresholds[xla]",
    "test_a_limit_set_by_a_brief_yearly_harvest",
    "test_every_kernel_assembles[B]",
    "test_every_kernel_assembles[E]",
    "test_example[examples/refined_plot.py]",
    "test_example[examples/dispersal.py]",
    "test_a_part_matches_its_paper[shamad-mohd-2022-figure_3-5]",
    "test_thresholds_in_handling_time[0.0002-hopfs0-2.572]",
)


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the long, repeated tests")


def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.name in SLOW and not config.getoption("--slow"):
            item.add_marker(pytest.mark.skip(reason="long; run it with --slow"))
