from hivcore._types import FloatArray, IntArray

def evaluate(
    patterns: IntArray,
    weights: FloatArray,
    params: FloatArray,
    periods: int,
    repeats: bool,
    family: str,
) -> tuple[FloatArray, FloatArray, FloatArray]: ...
def each_pattern(
    patterns: IntArray, params: FloatArray, periods: int, repeats: bool, family: str
) -> tuple[FloatArray, FloatArray, FloatArray]: ...
