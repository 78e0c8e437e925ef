import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hivcore._ext.patterns import distinct_rows

VALUES = st.sampled_from([0.0, -0.0, 1.0, 2.0, np.inf, 1e-300])


@given(st.lists(st.tuples(VALUES, VALUES), min_size=1, max_size=200))
def test_rows_are_numbered_as_a_dict_numbers_them(rows):
    numbers = {}
    expected = [numbers.setdefault(row, len(numbers)) for row in rows]
    columns = list(np.array(rows).T.copy())
    pattern, first = distinct_rows(columns)
    assert pattern.tolist() == expected
    assert first.tolist() == [rows.index(row) for row in numbers]
    assert distinct_rows(columns, len(numbers) - 1) is None
