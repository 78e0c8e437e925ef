from hivcore._types import FloatArray, IntArray

def code_covariates(uniforms: FloatArray, coefficients: FloatArray) -> FloatArray: ...
def onsets(
    thresholds: FloatArray,
    predictor: FloatArray,
    entry: FloatArray,
    edges: FloatArray,
    rates: FloatArray,
    risk: str,
    shape: float | None,
) -> FloatArray: ...
def bracket(
    onset: FloatArray,
    entry: FloatArray,
    times: FloatArray,
    uniforms: FloatArray,
    attendance: float,
    stays_for: IntArray,
) -> tuple[FloatArray, FloatArray]: ...
