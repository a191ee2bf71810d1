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

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
