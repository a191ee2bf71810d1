"""The public names and their arguments. Users' scripts rest on them: add, but never change."""

import inspect
from importlib import import_module

import pytest

from sweep.cli import main

# A function's arguments in order. Those after * are keywords only. None marks any other name.
PUBLIC = {
    "sweep": {
        "Model": "rhs species params * nonnegative initial name aux",
        "analysis": None,
        "bifurcation": None,
        "continuation": "model name span initial * params cycles at doublings max_branches",
        "disperse": "model along * cells D span boundary coefficient",
        "errors": None,
        "estimate": "model over initial * params times timed threads **settings",
        "export": "ds path",
        "load_model": "path * nonnegative encoding",
        "models": None,
        "open": "store * storage_options",
        "plot": None,
        "range_limits": (
            "model name span initial * niche species threshold points params bounds samples seed "
            "**options"
        ),
        "read_table": "path * model sheet header delimiter decimal encoding",
        "rerun": (
            "model over initial * store params outcomes rtol atol solver backend t_max max_steps "
            "max_step storage_options device threads client progress"
        ),
        "run": (
            "model over initial * params rtol atol solver backend t_max max_steps max_step dtype "
            "threshold store overwrite chunk_size storage_options attrs device threads client "
            "progress"
        ),
        "run_study": "path * store overwrite client progress",
        "simulate": (
            "model over initial * times params rtol atol solver backend max_steps max_step dtype "
            "threshold store overwrite chunk_size storage_options attrs device threads client "
            "progress"
        ),
    },
    "sweep.errors": {
        "InputError": None,
        "ModelError": None,
        "ParseError": None,
        "StoreError": None,
        "SweepError": None,
        "SweepWarning": None,
    },
    "sweep.models": {
        "competition": "* m b alpha r x variant",
        "food_web": "* variant **params",
        "lotka_volterra": "* r A species",
        "pairwise": "* interaction **params",
        "predator_prey": "* x r c g a b k m",
        "stress_gradient": "* panel **params",
    },
    "sweep.analysis": {
        "attractors": "model over initial * params bounds samples seed **options",
        "basins": "model plane * at over params **options",
        "check_mesh": "model over initial * params times tolerance **options",
        "equilibria": "model over * params bounds samples seed **options",
        "invasion_rates": "model over initial * species params bounds samples seed **options",
        "niches": "model over initial * species params bounds samples seed **options",
        "phase_portrait": "model x y * bounds at initial times params points **options",
        "range_limit_sensitivity": (
            "model name span initial * parameters niche species threshold points params bounds "
            "samples seed **options"
        ),
        "range_limits": (
            "model name span initial * niche species threshold points params bounds samples seed "
            "**options"
        ),
        "ranges": "ds * threshold",
        "refine": "model over initial * coarse params threshold **options",
        "region_table": "codes",
        "regions": "ds * local",
        "removals": "model over initial * remove settle threshold params **options",
        "sensitivity": "model over initial * parameters params **options",
        "sobol": (
            "model ranges output * over initial times samples confidence seed params **options"
        ),
    },
    "sweep.bifurcation": {
        "Curves": None,
        "Diagram": None,
        "continuation": "model name span initial * params cycles at doublings max_branches",
        "curves": "model spans initial * params slices max_branches",
        "open": "store * storage_options",
    },
    "sweep.plot": {
        "attractors": "ds x y * select ax path",
        "basins": "ds * select ax path",
        "bifurcation": "diagram species * location unstable labels yscale ax path",
        "bifurcation_curves": "curves * x unstable labels ax path",
        "equilibria": "ds x y * select ax path",
        "gradient": "ds x * species select xscale ax path",
        "invasion_rates": "ds x y * select ax path",
        "niches": "ds x y * select ax path",
        "phase_portrait": "ds * legend ax path",
        "profiles": "ds local * species select ax path",
        "range_limit_sensitivity": "table * variable ax path",
        "range_limits": "table * ax path",
        "removals": "ds x * select ax path",
        "sensitivity": "ds x y * variable select ax path",
        "sobol": "ds x * select ax path",
        "space_time": "ds * species select ax path",
        "stability": "ds x y * select xscale yscale ax path",
        "summary": "ds x y * select by xscale yscale ax path",
        "trajectories": "ds * species select xscale yscale ax path",
    },
}
SIGNATURES = {
    f"{package}.{name}": arguments
    for package, names in PUBLIC.items()
    for name, arguments in names.items()
    if arguments is not None
}


@pytest.mark.parametrize("package", PUBLIC)
def test_the_public_names(package):
    module = import_module(package)
    assert sorted(module.__all__) == sorted(PUBLIC[package])
    assert all(hasattr(module, name) for name in PUBLIC[package])


@pytest.mark.parametrize("path", SIGNATURES)
def test_the_arguments(path):
    package, _, name = path.rpartition(".")
    words = []
    for each in inspect.signature(getattr(import_module(package), name)).parameters.values():
        if each.kind is each.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        words.append(f"**{each.name}" if each.kind is each.VAR_KEYWORD else each.name)
    assert words == SIGNATURES[path].split()


def test_the_commands():
    expected = "continuation export info init models plot reproduce rerun run"
    assert sorted(main.list_commands(None)) == expected.split()
