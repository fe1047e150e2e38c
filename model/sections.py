"""A network at one tuning, in SciPy's second-order sections."""

import numpy as np

from iirforge.model.network import Network
from iirforge.model.statespace import Floats, Values

_TO_Z = {1: [[1, 1, 0], [1, -1, 0], [0, 0, 0]], 2: [[1, 2, 1], [1, 0, -1], [1, -2, 1]]}


def second_order_sections(network: Network, values: Values) -> Floats:
    (branch,) = network.response(values).branches
    rows = [np.ravel(section @ _TO_Z[2 if section[1, 2] else 1]) for section in branch[0]]
    return np.array([row / row[3] for row in rows])
