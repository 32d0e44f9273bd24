"""Compiles and calls `phase.c`."""

import ctypes
import os
import subprocess
from pathlib import Path

import numpy as np

from bench.peers import equations


def phase(rtol, width):
    library = Path.cwd() / f"phase{width}.so"
    if not library.exists():
        flags = [
            "-O3",
            "-march=native",
            "-ffp-contract=fast",
            "-fno-math-errno",
            "-Wno-psabi",
            "-shared",
            "-fPIC",
        ]
        source = Path(__file__).with_name("phase.c")
        subprocess.run(
            [os.environ.get("CC", "cc"), *flags, f"-DWIDTH={width}", source, "-o", library], check=True
        )
    function = ctypes.CDLL(str(library)).aerate
    array = np.ctypeslib.ndpointer(np.float64, flags="C")
    function.argtypes = [ctypes.c_long, array, array, array, ctypes.c_double, ctypes.c_double, array]
    function.restype = None

    def solve(values):
        inputs = equations.sbr_starts(values), equations.sbr_constants(values), values["S_NH4_end"]
        results = np.empty((len(inputs[0]), 7))
        function(len(results), *inputs, rtol, rtol * equations.ATOL_PER_RTOL, results)
        return results

    return solve
