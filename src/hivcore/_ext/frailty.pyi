from hivcore._ext.hazard_rows import HazardRows
from hivcore._types import Evaluation, FloatArray, IntArray

class Clusters:
    n: int
    def __init__(self, rows: HazardRows, offsets: IntArray, counts: FloatArray) -> None: ...
    def evaluate(
        self,
        x: FloatArray,
        weights: FloatArray,
        rule: FloatArray,
        adaptive: bool,
        start: int,
        stop: int,
        derivatives: bool = True,
        scores_out: FloatArray | None = None,
        posterior_out: FloatArray | None = None,
    ) -> Evaluation: ...
