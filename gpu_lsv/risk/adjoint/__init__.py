"""All first derivatives of a price from one reverse sweep. docs/adjoint.md has the method."""

from gpu_lsv.risk.adjoint.driver import sweep_back
from gpu_lsv.risk.adjoint.sensitivities import AssetSensitivities, Sensitivities, pooled_draws

__all__ = ["AssetSensitivities", "Sensitivities", "pooled_draws", "sweep_back"]
