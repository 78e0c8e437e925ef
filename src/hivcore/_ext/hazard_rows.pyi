from hivcore._types import Evaluation, FloatArray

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
