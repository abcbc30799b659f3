"""For tests with many cases, which the emulator of a device runs slowly."""

import pytest

slow_on_cuda = pytest.mark.parametrize(
    "backend", ["numpy", "cpu", pytest.param("cuda", marks=pytest.mark.slow)], indirect=True
)
