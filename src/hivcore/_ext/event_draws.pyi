import numpy as np

from hivcore._types import FloatArray, IntArray

def draw_truncated(
    rng: np.random.Generator, total: int, means: FloatArray, size: int
) -> IntArray: ...
def missing_covariance(
    rng: np.random.Generator, patterns: IntArray, weights: FloatArray, means: FloatArray, draws: int
) -> FloatArray: ...
def resample_counts(rng: np.random.Generator, counts: FloatArray, size: int) -> FloatArray: ...
