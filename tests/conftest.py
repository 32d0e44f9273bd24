"""One private kernel cache for the whole test run, its xdist workers and its subprocesses."""

import os
import shutil
import tempfile


def pytest_configure(config):
    if not hasattr(config, "workerinput"):
        folder = os.environ["SWEEPX_CACHE_DIR"] = tempfile.mkdtemp(prefix="sweepx-test-cache-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
