from collections.abc import Sequence

from hivcore._types import Evaluation, FloatArray, IntArray

class HazardRows:
    n: int
    n_params: int
    def evaluate(
        self, x: FloatArray, weights: FloatArray, start: int, stop: int, thinning: int = 1
    ) -> Evaluation: ...
    def evaluate_batch(
        self, xs: FloatArray, weights: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]: ...
    def scores(self, x: FloatArray) -> FloatArray: ...

def sort_by_kind(
    lower: FloatArray, upper: FloatArray, group: IntArray | None = None, n_groups: int = 1
) -> tuple[IntArray, IntArray]: ...
def standardise(
    columns: Sequence[FloatArray], order: IntArray, first_event: int
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]: ...
