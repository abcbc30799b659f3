"""The built-in factors by name. A saved model holds the name, so it never changes."""

from gpu_lsv.dynamics import bergomi, heston, rough
from gpu_lsv.dynamics.factor import BuiltinFactor

FACTORS: dict[str, type[BuiltinFactor]] = {
    "heston": heston.Heston,
    "bergomi": bergomi.Bergomi,
    "two-factor-bergomi": bergomi.TwoFactorBergomi,
    "rough-bergomi": rough.RoughBergomi,
    "paper": rough.PaperFactor,
}
