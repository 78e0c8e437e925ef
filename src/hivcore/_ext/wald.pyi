from hivcore._types import FloatArray

def wald_limits(
    values: FloatArray,
    errors: FloatArray,
    critical: float,
    scales: list[str],
    moves: FloatArray | None = None,
) -> tuple[FloatArray, FloatArray]: ...
def moves_off_bounds(
    directions: FloatArray, slopes: FloatArray, curvatures: FloatArray, critical: float
) -> FloatArray: ...
