from hivcore._ext.hazard_rows import HazardRows
from hivcore._types import FloatArray

LOG_ZERO: float

class WeibullRows(HazardRows):
    def __init__(
        self,
        entry: FloatArray | None,
        lower: FloatArray,
        upper: FloatArray,
        z: FloatArray,
        ends: list[int],
        centre: float,
    ) -> None: ...
