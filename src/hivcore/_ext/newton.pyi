from hivcore._types import FloatArray, IntArray

class Newton:
    trial: FloatArray
    x: FloatArray
    step: FloatArray
    gradient: FloatArray
    hessian: FloatArray
    n_running: int
    def __init__(
        self,
        start: FloatArray,
        lower: FloatArray,
        upper: FloatArray,
        tolerance: float,
        max_iterations: int,
    ) -> None: ...
    def constrain(self, matrix: FloatArray, floor: FloatArray) -> None: ...
    def running(self) -> IntArray: ...
    def outcome(self, b: int) -> tuple[float, int, int]: ...
    def advance_one(self, value: float, gradient: FloatArray, hessian: FloatArray) -> None: ...
    def advance(self, values: FloatArray, gradients: FloatArray, hessians: FloatArray) -> None: ...

def invert_information(hessian: FloatArray, smallest_pivot: float) -> FloatArray | None: ...
