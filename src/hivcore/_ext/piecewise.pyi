from hivcore._ext.hazard_rows import HazardRows
from hivcore._types import FloatArray, IntArray

class PiecewiseRows(HazardRows):
    def tally(self, weights: FloatArray) -> FloatArray: ...

class RelativeRiskRows(PiecewiseRows):
    def __init__(
        self,
        entry: FloatArray | None,
        lower: FloatArray,
        upper: FloatArray,
        z: FloatArray,
        ends: list[int],
        widths: FloatArray,
        additive: bool,
    ) -> None: ...

class ExcessRiskRows(PiecewiseRows):
    def __init__(
        self,
        entry: FloatArray | None,
        lower: FloatArray,
        upper: FloatArray,
        z: FloatArray,
        ends: list[int],
        widths: FloatArray,
        period: IntArray,
    ) -> None: ...

def report_relative(
    x: FloatArray, centres: FloatArray, deviations: FloatArray, unit: float, additive: bool
) -> tuple[FloatArray, FloatArray]: ...
