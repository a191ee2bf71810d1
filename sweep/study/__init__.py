"""Studies: a whole sweep, from model to figures, in one TOML file."""

from sweep.study.study import run_study

__all__ = ["run_study"]
