import gc
import itertools
import os
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

# Tests compile hundreds of tiny programs and run each once, so unoptimised code is the quickest.
flags = ["--xla_backend_optimization_level=0", "--xla_cpu_parallel_codegen_split_count=1"]
if jax.__version_info__ < (0, 11):
    flags.append("--xla_cpu_use_fusion_emitters=false")
os.environ.setdefault("XLA_FLAGS", " ".join(flags))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=12,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
_tests = itertools.count()


@pytest.fixture(autouse=True)
def few_compiled_programs():
    """Each takes memory maps, of which Linux allows 65,530. A process that runs out of them crashes."""
    yield
    maps = Path("/proc/self/maps")
    if next(_tests) % 5 == 0 and maps.exists() and maps.read_bytes().count(b"\n") > 30_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="session")
def shared():
    if not os.environ.get("JADJ_SHARED"):
        pytest.skip("JADJ_SHARED does not name the folder of third-party reference data")
    return Path(os.environ["JADJ_SHARED"])
