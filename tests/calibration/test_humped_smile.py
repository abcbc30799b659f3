"""Before an event the spot ends near one of two levels, and the smile has a hump at the money."""

import numpy as np
import pytest
from reader_samples import black

import gpu_lsv as lsv
from gpu_lsv.market.black import implied_total_vol


def event_quotes(jump):
    rows = []
    for t in (0.02, 0.1, 0.3):
        for k in np.linspace(-0.22, 0.2, 29) * (1 + 2 * t):
            ends = (black(f, np.exp(k), 0.25 * np.sqrt(t), k >= 0) for f in (1 - jump, 1 + jump))
            rows.append((t, 100 * np.exp(k), implied_total_vol(k, sum(ends) / 2) / np.sqrt(t)))
    return lsv.read_quotes(np.array(rows), spot=100, vol_unit="decimal")


@pytest.mark.slow
def test_the_default_steps_resolve_the_hump():
    surface = lsv.fit_surface(event_quotes(jump=0.1))
    assert surface.local_vol(0.01, 100) > 5 * surface.local_vol(0.01, 85)
    model = lsv.calibrate(surface, lsv.fit_heston(surface).factor, particles=65536)
    assert model.check(paths=65536).rms_bp()["model"] < 15
