"""The paper's remark on |ρ| = 1: the kernel estimator's error goes with h and with ε^α."""

import pytest

import gpu_lsv as lsv
from gpu_lsv.studies.cases import tanh_sigma


@pytest.mark.slow
def test_the_kernel_estimator_converges_in_the_step_and_the_bandwidth():
    """E[ξ²|X] is smooth here and the kernel symmetric, so ε does better than the bound's α ≤ 1."""
    study = lsv.convergence_study(
        tanh_sigma,
        lsv.BoundedFactor(rho=-1),
        estimator=lsv.NadarayaWatson(),
        bandwidths=(0.2, 0.4),
        steps=(2, 4, 8),
        deltas=(1e-3, 1e-2),
        particles=(2000, 4000),
        replications=4,
        threads=1,
    )
    assert study.h.order.value == pytest.approx(1, abs=0.3)
    assert 1.5 < study.bandwidth.order.value < 2.1
    assert study.suggest(0.1).estimator.bandwidth == 0.05


def test_only_a_kernel_has_a_bandwidth():
    with pytest.raises(lsv.InputError, match="give estimator=NadarayaWatson"):
        lsv.convergence_study(bandwidths=(0.1, 0.2))
