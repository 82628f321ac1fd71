from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from rangevital.dsp import fft


@pytest.mark.parametrize("with_fftw", [True, False])
@pytest.mark.parametrize("n", [None, 5, 16])
def test_ffts_agree_with_numpy_and_keep_earlier_results(rng, monkeypatch, with_fftw, n):
    if not with_fftw:
        monkeypatch.setattr(fft, "builders", None)
    samples = rng.normal(size=(3, 9))
    for name in ("fft", "ifft", "rfft"):
        result = getattr(fft, name)(samples, n)
        getattr(fft, name)(2 * samples, n)
        np.testing.assert_allclose(result, getattr(np.fft, name)(samples, n), atol=1e-12)


def test_threads_do_not_share_buffers(rng):
    arrays = rng.normal(size=(40, 16, 512))
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_allclose(list(pool.map(fft.fft, arrays)), np.fft.fft(arrays), atol=1e-10)
