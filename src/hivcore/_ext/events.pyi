from hivcore._types import BoolArray, FloatArray, IntArray

def expected_events(patterns: IntArray, weights: FloatArray, means: FloatArray) -> FloatArray: ...
def em_path(
    patterns: IntArray, weights: FloatArray, start: FloatArray, tolerance: float, max_sweeps: int
) -> FloatArray: ...
def em_batch(
    patterns: IntArray,
    weights: FloatArray,
    start: FloatArray,
    boost: FloatArray,
    tolerance: float,
    max_sweeps: int,
) -> tuple[FloatArray, BoolArray]: ...
