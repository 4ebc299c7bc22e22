"""Read the settings from a TOML file, with VETOWATCH_<SECTION>__<KEY> variables laid over it."""

import codecs
import os
import tomllib
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any, get_args

import msgspec

from vetowatch import ConfigError
from vetowatch.errors import suggestion
from vetowatch_store.settings import Section, Settings

_PREFIX = "VETOWATCH_"
_LISTS = {"topics", "trusted_proxies", "lags", "weights", "watch"}


def load_settings(
    path: Path | None = None,
    environment: Mapping[str, str] = os.environ,
    flags: Mapping[str, str] | None = None,
) -> Settings:
    """`flags` are monitor settings from the command line. They win over everything, patterns included."""
    if path is None and environment.get("VETOWATCH_CONFIG"):
        path = Path(environment["VETOWATCH_CONFIG"])
    tree = _read(path) if path else {}
    for name, text in environment.items():
        if name.startswith(_PREFIX) and "__" in name:
            _override(tree, name, text)
    for key, text in (flags or {}).items():
        patterns = tree.get("series")
        for table in (tree.setdefault("monitor", {}), *(patterns if isinstance(patterns, list) else ())):
            if isinstance(table, dict):
                table[key] = parse_value(key, text)
    for section in ("kafka", "registry"):
        if isinstance(table := tree.get(section), dict) and isinstance(table.get("client"), dict):
            table["client"] = _dotted(table["client"])
    if isinstance(table := tree.get("kafka"), dict) and isinstance(table.get("start"), date):  # TOML's own, unquoted
        table["start"] = table["start"].isoformat()
    _check_keys(tree, Settings, "The settings")
    try:
        return msgspec.convert(tree, Settings, strict=False)
    except msgspec.ValidationError as error:
        if isinstance(error.__cause__, ConfigError):
            raise error.__cause__ from None
        problem = str(error).replace("$.", "")
        raise ConfigError(f"A setting is not valid: {problem}. See docs/settings.md.") from None


def parse_value(key: str, text: str) -> Any:
    """A setting typed on one line: a number, a word, or for lists `1,12` or `[1, 12]`."""
    if key == "pause":  # whose days have commas
        return [window.strip() for window in text.split(";") if window.strip()]
    if key in _LISTS:
        return [parse_value("", item.strip(" '\"")) for item in text.strip("[]() ").split(",") if item.strip()]
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return text


def _read(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads("\n".join(raw.decode("utf-16" if wide else "utf-8-sig").replace("\r\n", "\r").split("\r")))
    except OSError as error:
        raise ConfigError(f"Cannot read the settings file {path}: {error.strerror}. Check --config.") from None
    except UnicodeDecodeError:
        raise ConfigError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path} is not valid TOML: {error}. Text needs straight quotes.") from None


def _override(tree: dict[str, Any], variable: str, text: str) -> None:
    section, key = variable.removeprefix(_PREFIX).lower().split("__", 1)
    table = tree.setdefault(section, {})
    if section in ("series", "inputs", "rollups", "notify") or not isinstance(table, dict):
        raise ConfigError(f"{variable} cannot be set from the environment. Put it in the settings file.")
    if key.startswith("client__"):
        table.setdefault("client", {})[key.removeprefix("client__").replace("_", ".")] = text
    elif section == "monitor":
        table[key] = parse_value(key, text)
    elif key in _LISTS:
        table[key] = [item.strip(" '\"") for item in text.strip("[] ").split(",") if item.strip()]
    else:
        table[key] = text


def _dotted(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads an unquoted `sasl.username = …` as a nested table; the clients want the dotted name."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= _dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat


def _check_keys(table: Any, section: type[Section], where: str) -> None:
    if not isinstance(table, dict):
        return  # msgspec reports the wrong type
    types = {field.name: field.type for field in msgspec.structs.fields(section)}
    for key, value in table.items():
        if key not in types:
            raise ConfigError(f"{where}: there is no {key!r}. {suggestion(key, types)}")
        inner = next(iter(get_args(types[key])), types[key])
        if isinstance(inner, type) and issubclass(inner, Section):
            for item in value if isinstance(value, list) else [value]:
                _check_keys(item, inner, f"[{key}]")
