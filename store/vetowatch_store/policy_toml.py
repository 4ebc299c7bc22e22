"""Overrides and pauses as [[series]] sections, for the settings file or a backtest."""

import glob
import json
from collections import Counter
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Any

from vetowatch_store.policy import Override, Policy, Rule


def as_toml(policy: Policy, names: Sequence[str]) -> str:
    """To stand before the file's own sections. It gives each of these series the settings that it has now.

    A file's sections do not stack: the first that matches wins, and letter case matters. So each section also
    holds what its rule was laid on, and a series that its pattern would get wrong has one of its own.
    """
    matching = [(rule, list(filter(rule.matches, names))) for rule in policy.rules]
    by_name, by_pattern, done = [], [], set[str]()
    for rule, own in sorted(matching, key=lambda pair: len(pair[1])):  # the narrowest first
        pattern = _glob_of(rule)
        bodies = {
            name: _body(policy, policy.section_of(name), policy.rules_for(name)) for name in own if name not in done
        }
        usual = Counter(bodies.values()).most_common(1)[0][0] if bodies else _body(policy, {}, [rule])
        for name, body in bodies.items():
            if body != usual or not fnmatchcase(name, pattern):
                by_name.append((glob.escape(name), body))
        by_pattern.append((pattern, usual))
        done.update(own)
    return "\n".join(f"[[series]]\nmatch = {toml_value(match)}\n{body}" for match, body in by_name + by_pattern)


def toml_value(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _glob_of(rule: Rule) -> str:
    if rule.dialect == "name":
        return glob.escape(rule.pattern)
    return rule.pattern if {*"*?["} & {*rule.pattern} else f"*{rule.pattern}*"


def _body(policy: Policy, section: dict[str, Any], rules: Sequence[Rule]) -> str:
    settings = {key: value for key, value in section.items() if key != "match"}
    for rule in rules:
        earlier = (policy.settings.monitor | settings).get("pause", ())
        settings |= rule.settings if isinstance(rule, Override) else {"pause": [*earlier, rule.window]}
    return "".join(f"{key} = {toml_value(value)}\n" for key, value in settings.items())
