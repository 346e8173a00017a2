"""Settings from a YAML file or an earlier run's log."""

import json
import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from poisson_deconv.errors import InputError
from poisson_deconv.io import limits
from poisson_deconv.io.paths import Spec, absolute_spec, local_path
from poisson_deconv.io.text import read_text
from poisson_deconv.settings import (
    MAPS,
    NOISE_MAPS,
    PAPERS_OWN,
    STAR_TABLES,
    WITH_STARS,
    Settings,
    names_stars_file,
    parse_settings,
)
from poisson_deconv.version import __version__

_SPELLINGS = {
    **{"γ": "gamma", "μ": "mu", "θ": "theta", "δ": "delta", "psf_centre": "psf_center"},
    **{name.replace("_", ""): name for name in Settings.model_fields},
}
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def load_settings(config_path: Spec | None, flags: Mapping[str, Any]) -> Settings:
    """Combine the settings. A flag overrides the file, and the file overrides the default.

    A flag that is None was not given.
    """
    given = {name: value for name, value in flags.items() if value is not None}
    if config_path is None:
        return parse_settings(given)
    path = local_path(config_path)
    values = _requests(_file_values(path), given)
    values |= given
    try:
        return parse_settings(values)
    except InputError as error:
        blames_flag = str(error).split()[0] in given
        raise InputError(str(error) if blames_flag else f"{path}: {error}") from None


def _requests(values: dict[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """A file's values without those that it merely lists, which must not clash with a method."""

    def word(name: str, *sources: Mapping[str, Any]) -> str:
        found = [source[name] for source in sources if source.get(name) is not None]
        return str([*found, Settings.model_fields[name].default][0]).strip().lower()

    method = word("method", given, values)
    # No run reads both of these, so a file that has them is the printed list of every default.
    is_listing = "coarse" in values and values.get("guide") == "learned"
    if method == word("method", values, given) == "paper" and not is_listing:
        # Here a default of the other methods, such as `coarse: free`, is a request.
        return {k: v for k, v in values.items() if not _is_default(k, v) or (v and k in PAPERS_OWN)}
    values = {name: value for name, value in values.items() if not _is_default(name, value)}
    # The first release printed this dictionary as the default, and its rivals took it for none.
    if values.get("dictionary") == WITH_STARS and method != "prox":
        del values["dictionary"]
    # A log always says whether stars were fitted, which must not clash with another method.
    is_default = (method, word("weights", given, values)) == ("prox", "adaptive")
    if word("stars", values) in ("auto", "none") and not is_default:
        values.pop("stars", None)
    return values


def version_warnings(config_path: Spec | None) -> list[str]:
    """A warning if the settings are those in the log of another version."""
    if config_path is None:
        return []
    path = local_path(config_path)
    try:
        log = json.loads(read_text(path, limits.MAX_LOG_BYTES))
    except (ValueError, RecursionError):
        return []
    if not isinstance(log, dict) or log.get("version", __version__) == __version__:
        return []
    return [
        f"{path}: was written by version {log['version']!s:.20}, and this is {__version__}, whose "
        "result may differ; to repeat the run exactly, install that version"
    ]


def _file_values(path: Path) -> dict[str, Any]:
    """The settings in a file, under their proper names and with absolute paths."""
    values: dict[str, Any] = {}
    seen = set()
    for key, value in _entries(read_text(path, limits.MAX_LOG_BYTES), path):
        name = unicodedata.normalize("NFKC", key).strip().lower().lstrip("-")
        name = re.sub(r"[-\s]+", "_", name)
        name = _SPELLINGS.get(name, name)
        if name in seen:
            raise InputError(f"{path}: {name} is set twice; keep one")
        seen.add(name)
        if name in STAR_TABLES and names_stars_file(value):
            value = absolute_spec(value, path.parent)
        elif name in MAPS and not _is_default(name, value):
            value = _located(value, path.parent)
        values[name] = value
    return values


def _is_default(name: str, value: Any) -> bool:
    if name not in Settings.model_fields:
        return False
    default = Settings.model_fields[name].default
    word = value.strip().lower() if isinstance(value, str) else value
    if word == "none" and name in (*NOISE_MAPS, "saturation"):
        return False
    if word in ("auto", "none") and name == "stars":
        return False
    if word is None or (default is None and word in ("none", "auto", "")):
        return True
    return bool(word == default) and isinstance(word, bool) == isinstance(default, bool)


def _located(value: Any, folder: Path) -> Any:
    if isinstance(value, list):
        return [_located(item, folder) for item in value]
    if not isinstance(value, str) or value.strip().lower() == "none":
        return value
    with suppress(ValueError):
        return float(value)
    return absolute_spec(value, folder)


class _Pairs(list[tuple[str, Any]]):
    """A JSON object with any repeated keys kept."""


def _entries(text: str, path: Path) -> list[tuple[str, Any]]:
    """The names and values in a JSON or YAML text, with any repeated names kept."""
    # JSON first: a log may be far longer than any YAML that is parsed.
    with suppress(ValueError, RecursionError):
        if isinstance(pairs := json.loads(text, object_pairs_hook=_Pairs), _Pairs):
            log = dict(pairs)
            is_log = "schema_version" in log and isinstance(log.get("settings"), _Pairs)
            return log["settings"] if is_log else pairs
    if len(text) > limits.MAX_YAML_BYTES:
        raise InputError(
            f"{path}: is over the limit of {limits.MAX_YAML_BYTES} bytes for settings; "
            "check that it is the right file"
        )
    # Tabs and no-break spaces come with pasted text, and YAML takes neither as a separator.
    text = re.sub(r"(?m)(?<=:)[\t\xa0]+|[\t\xa0]+(?=#|$)", " ", text)
    try:
        _check_size(text, path)
        roots = [n for n in yaml.compose_all(text, yaml.SafeLoader) if not n.tag.endswith(":null")]
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = getattr(error, "problem", None) or str(error).splitlines()[0]
        where = f"line {mark.line + 1} is " if mark else ""
        raise InputError(f"{path}: {where}not valid YAML ({cause}); write 'name: value'") from None
    if not roots:
        return []
    if len(roots) > 1 or not isinstance(roots[0], yaml.MappingNode):
        raise InputError(f"{path}: is not one set of settings; write one 'name: value' a line")
    return [(str(_plain(key, path)), _value(node, path)) for key, node in roots[0].value]


def _check_size(text: str, path: Path) -> None:
    depth = aliases = 0
    for event in yaml.parse(text, yaml.SafeLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        aliases += isinstance(event, yaml.AliasEvent)
        if depth > limits.MAX_YAML_DEPTH or aliases > limits.MAX_YAML_ALIASES:
            raise InputError(
                f"{path}: is over the limit of {limits.MAX_YAML_DEPTH} levels or "
                f"{limits.MAX_YAML_ALIASES} aliases; write one 'name: value' a line"
            )


def _value(node: yaml.Node, path: Path) -> Any:
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item, path) for item in node.value]
    return _plain(node, path)


def _plain(node: yaml.Node, path: Path) -> Any:
    """A scalar as people mean it: YAML 1.1 would read 1e-5 as text, 010 as 8 and 1:30 as 90."""
    line = node.start_mark.line + 1
    if not isinstance(node, yaml.ScalarNode):
        raise InputError(f"{path}: line {line} is nested; put each setting at the top level")
    if not re.fullmatch(r"tag:yaml.org,2002:\w+", node.tag):
        raise InputError(f"{path}: line {line} has the tag {node.tag}; write a plain value")
    if node.tag.endswith(":null"):
        return None
    text = node.value.strip()
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text.replace("\u2212", "-"))
    return _BOOLEANS.get(text.lower(), text)
