"""Checks that the tests of several models share."""

import json
import pickle

import numpy as np
import pandas as pd

import hivcore as hc


def numerical_derivative(function, x, step=1e-5):
    """Central differences; the last axis is that of x."""
    x = np.asarray(x, dtype=float)
    columns = [
        (np.asarray(function(x + move)) - np.asarray(function(x - move))) / (2 * move.sum())
        for move in np.diag(np.broadcast_to(step, x.shape))
    ]
    return np.stack(columns, axis=-1)


def assert_derivatives(evaluate, x, step=1e-5, tolerance=1e-6):
    """`evaluate` gives a value with the gradient and Hessian that finite differences find."""
    _, gradient, hessian = evaluate(np.asarray(x, dtype=float))
    for order, exact in enumerate((gradient, hessian)):
        found = numerical_derivative(lambda y, order=order: evaluate(y)[order], x, step)
        np.testing.assert_allclose(exact, found, atol=tolerance * (1 + np.abs(found).max()), rtol=0)


def stored_copies(result, folder):
    """The result after saving and after pickling, each checked to be the same as before."""
    result.save(folder / "result.json")
    json.dumps(result.to_dict(), allow_nan=False)
    copies = hc.load(folder / "result.json"), pickle.loads(pickle.dumps(result))
    for copy in copies:
        assert copy.to_dict() == result.to_dict()
        assert copy.summary() == result.summary()
        pd.testing.assert_frame_equal(copy.cov, result.cov)
    return copies
