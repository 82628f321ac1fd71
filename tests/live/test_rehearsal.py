import subprocess
import sys

import pytest

import rangevital as rv

# Kernels stay loaded in a process, so this needs one of its own.
COUNT_KERNELS = """
import sys
import rangevital as rv
from rangevital.dsp.jit import _KERNELS
from rangevital.live.monitor import Monitor
from rangevital.pipeline.config.settings import make_settings

with rv.open_source("replay", port=sys.argv[1], speed=0) as source:
    monitor = Monitor(source.layout, make_settings(20, causal=True))
    for frames in source.frames():
        monitor.push(frames)
        print(sum(len(kernel.signatures) for kernel in _KERNELS))
"""


@pytest.mark.slow
@pytest.mark.parametrize("radar", ["x4m03", "cw"])
def test_every_kernel_is_ready_after_the_first_frames(radar, tmp_path):
    rv.save(rv.simulate(radar, "sway", duration_s=35, seed=1).recording, tmp_path / "a.nc")
    counts = subprocess.check_output([sys.executable, "-c", COUNT_KERNELS, tmp_path / "a.nc"]).split()
    assert len(counts) > 1
    assert int(counts[0]) == int(counts[-1]) > 0
