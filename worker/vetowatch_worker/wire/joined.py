"""Many byte strings as one array, for compiled code."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from vetowatch.runtime.arrays import int_array


class Joined:
    """Each string has a NUL on either side. None, as in a tombstone, counts as empty."""

    def __init__(self, strings: Sequence[Any]) -> None:
        try:
            self.data = b"\0".join([b"", *strings, b""])
        except TypeError:
            strings = [string or b"" for string in strings]
            self.data = b"\0".join([b"", *strings, b""])
        self.text = np.frombuffer(self.data, np.uint8)
        if len(bounds := (self.text == 0).nonzero()[0]) == len(strings) + 1:  # far quicker than asking each string
            self.lengths, self.ends = bounds[1:] - bounds[:-1] - 1, bounds[1:]
        else:
            self.lengths = int_array(map(len, strings), len(strings)).copy()
            self.ends = (self.lengths + 1).cumsum()
