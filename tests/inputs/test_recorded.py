"""Noticing that a callable has changed."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from scipy_sepkernel._inputs.callables import AtNodes
from scipy_sepkernel._inputs.recorded import Recorded, guarded


def test_a_change_at_any_remembered_point_is_noticed():
    table = np.arange(4.0)
    record = Recorded(lambda i: table[i])
    assert_array_equal(record(np.array([0, 1])), [0, 1])
    record(np.array([2]))
    table[3] = -1
    assert record.unchanged()
    table[2] = -1
    assert not record.unchanged()


def test_calls_are_forgotten_once_the_record_is_full():
    table = np.arange(4.0)
    record = Recorded(lambda i: table[i], most=2)
    record(np.array([0, 1]))
    assert_array_equal(record(np.array([2])), [2])
    table[2] = -1
    assert record.unchanged()


def test_nan_is_no_change():
    assert Recorded.at(lambda x, y: np.nan * x * y, np.ones(2), np.ones(2)).unchanged()


def test_remembered_values_cannot_be_overwritten():
    with pytest.raises(ValueError, match="read-only"):
        Recorded(np.sin)(np.ones(2))[0] = 0


def test_a_guarded_function_raises_by_name_once_it_has_changed():
    slope = np.array(2.0)
    function = guarded(lambda x: slope * x, np.ones(6), "source")
    assert_array_equal(function(np.array([3.0])), [6])
    slope[...] = 3
    with pytest.raises(RuntimeError, match=r"^source has changed"):
        function(np.array([3.0]))


def test_values_at_nodes_are_not_asked_for_at_the_probes():
    nodes = np.arange(3.0)
    assert_array_equal(guarded(AtNodes(nodes, nodes**2, "g"), np.ones(6), "g")(nodes), [0, 1, 4])
