import numpy as np
import pytest

from rangevital.live.clock import Clock, Counter
from rangevital.live.link import Arrival


def test_times_follow_a_drifting_device_and_not_its_late_arrivals(rng):
    clock, true_s = Clock(20), 1000 + np.arange(12_000) / 20 * (1 + 300e-6)
    arrival_s = np.maximum.accumulate(true_s + rng.exponential(0.02, 12_000) + 1.5 * (np.arange(12_000) % 2000 == 999))
    stamps_s = []
    for frame, at_s in enumerate(arrival_s):
        clock.add(frame, at_s)
        stamps_s += list(clock.stamp(frame, 1))
    np.testing.assert_allclose(stamps_s[600:], true_s[600:], atol=0.005, rtol=0)
    assert 20 * clock.period_s - 1 == pytest.approx(300e-6, abs=10e-6)


@pytest.mark.parametrize(
    ("counters", "frames"),
    [
        ([21453, 1, 2, 3], [0, 1, 2]),
        ([5, 6, 9, 10], [0, 1, 4, 5]),
        ([5, 6, 40000, 8, 9], [0, 1, 3, 4]),
        ([65534, 65535, 0, 1], [0, 1, 2, 3]),
        ([700, 701, 1, 2], [0, 1, 3, 4]),
        ([2, 4, 6, 8], [0, 2, 4, 6]),
        ([5, 6, 6, 7], [0, 1, 2]),
    ],
)
def test_counters_become_frame_numbers(counters, frames):
    counter = Counter(Clock(20), 1 << 16, is_exact=False)
    placed = [each for at, value in enumerate(counters) for each in counter.place(Arrival(value, None), at / 20)]
    assert [frame for frame, _ in placed] == frames
