from typing import overload

from hivcore._types import FloatArray, IntArray

@overload
def distinct_rows(columns: list[FloatArray]) -> tuple[IntArray, IntArray]: ...
@overload
def distinct_rows(columns: list[FloatArray], most: int) -> tuple[IntArray, IntArray] | None: ...
