"""The voters. Any one of them can raise the alarm. To add one, write its file after `interface` and list it here."""

from typing import Any

from vetowatch.runtime.jit import compiled, hot
from vetowatch.voters import drift, exact, page, stuck, veto, windows

# When several fire at once, the first with an empirical limit speaks, or else the one furthest past its limit.
VOTERS = (veto, page, windows, stuck, exact, drift)


def gathered(attribute: str) -> dict[str, Any]:
    """From each voter that has it, by the voter's name."""
    return {
        voter.__name__.rpartition(".")[2]: getattr(voter, attribute) for voter in VOTERS if hasattr(voter, attribute)
    }


def _in_turn(name: str, join: Any, compiler: Any = hot) -> Any:
    """One compiled function that calls each voter's of this name. Compiled code cannot loop over functions."""
    *earlier, joined = gathered(name).values()
    for function in reversed(earlier):
        joined = compiler(join(function, joined))
    return joined


def _as_bits(first: Any, others: Any) -> Any:
    def vote(row: Any, series: Any, columns: Any, rule: Any, out: Any) -> Any:
        return first(row, series, columns, rule, out) + 2 * others(row, series, columns, rule, out)

    return vote


def _one_after_another(first: Any, others: Any) -> Any:
    def both(*arguments: Any) -> None:
        first(*arguments)
        others(*arguments)

    return both


def _least(first: Any, others: Any) -> Any:
    return lambda *arguments: min(first(*arguments), others(*arguments))


vote = _in_turn("vote", _as_bits)
arm = _in_turn("arm", _one_after_another, compiled)
restart = _in_turn("restart", _one_after_another)
smallest_step = _in_turn("smallest_step", _least)
