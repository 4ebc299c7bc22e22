"""The small language of `where` and of a rollup's `values`. It is parsed, and never run as Python.

>>> daylight = parse_condition("sun > 0.05 and state != 'cleaning'")
>>> daylight.fields
('sun', 'state')
>>> daylight.holds({"sun": 0.4, "state": "on"}), daylight.holds({"state": "on"})
(True, False)
>>> daylight.mask({"sun": [0.4, 0.0, None], "state": ["on", "on", "on"]}).tolist()
[True, False, False]
>>> parse_value("sum(bytes) / count()").aggregates[0].field
'bytes'
"""

from vetowatch.expressions.parser import parse_condition, parse_value
from vetowatch.expressions.tree import Aggregate, Condition, Value

__all__ = ["Aggregate", "Condition", "Value", "parse_condition", "parse_value"]
