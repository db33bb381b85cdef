"""How many digits a quantity deserves."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Format:
    decimals: int
    percent: bool = False
    signed: bool = False

    @classmethod
    def fitting(cls, values: np.ndarray, percent: bool = False) -> "Format":
        """Enough digits to tell these values apart."""
        finite = values[np.isfinite(values)] * (100 if percent else 1)
        typical = float(np.median(np.abs(finite))) if len(finite) else 0.0
        spread = min(float(finite.std()), typical) if typical else 0.0
        scale = max(spread, typical / 1000) or 1.0
        decimals = 2 - math.floor(math.log10(scale)) - percent
        return cls(min(max(decimals, int(percent)), 12), percent)

    def __call__(self, value: float) -> str:
        if not math.isfinite(value):
            return "–"
        return format(value, f"{'+' if self.signed else ''}z{self.plotly}").replace("-", "−")

    @property
    def plotly(self) -> str:
        return f",.{self.decimals}{'%' if self.percent else 'f'}"

    @property
    def ticks(self) -> str:
        """For an axis, whose round values need no trailing zeros."""
        return f",.{self.decimals}~{'%' if self.percent else 'f'}"


PERCENT, COUNT, WEIGHT = Format(1, percent=True), Format(0), Format(2)
CHANGE = Format(1, signed=True)


def parameter_text(value: float) -> str:
    """Of a transformation: a power, or a shift."""
    return Format(2 if abs(value) < 100 else 0)(value)
