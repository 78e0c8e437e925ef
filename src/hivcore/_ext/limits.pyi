from hivcore._types import FloatArray

def reach(
    information: FloatArray, gradient: FloatArray, x: FloatArray, rows: FloatArray, drop: float
) -> FloatArray: ...
