from hivcore._types import FloatArray, IntArray

def scan(cells: FloatArray) -> tuple[IntArray, bool]: ...
def margins(
    cells: FloatArray, seen: IntArray, era: IntArray, eras: int
) -> tuple[FloatArray, FloatArray, FloatArray]: ...
def constants(cells: FloatArray, seen: IntArray) -> tuple[float, float]: ...
def pearson(
    cells: FloatArray, seen: IntArray, era: IntArray, incidence: FloatArray, probability: FloatArray
) -> tuple[float, int]: ...
def chain_ladder(
    by_delay: FloatArray, by_reach: FloatArray
) -> tuple[FloatArray, FloatArray, IntArray]: ...
def chain_ladder_covariance(
    probability: FloatArray, by_delay: FloatArray, at_risk: FloatArray, variance: FloatArray
) -> FloatArray: ...
def em(
    by_delay: FloatArray,
    by_reach: FloatArray,
    probability: FloatArray,
    *,
    conditional: bool = ...,
    total: float = ...,
    tolerance: float = ...,
    steps: int = ...,
) -> tuple[int, float]: ...
def smooth(
    counts: FloatArray,
    exposure: FloatArray,
    precision: float,
    persistence: float,
    log_rate: FloatArray,
) -> tuple[float, float, float]: ...
def smooth_solve(
    mean: FloatArray, precision: float, persistence: float, columns: FloatArray
) -> FloatArray: ...
