"""YAML that people type, as dictionaries, lists and text.

Scalars stay text, and a model converts them: a version 1.10 must not become 1.1.
"""

from typing import Any

import yaml

from cslc_s1.errors import ConfigError

MAX_BYTES = 1 << 20  # a runconfig has 3 kB, and 20 more bytes for each burst that it lists
MAX_DEPTH = 32
MAX_VALUES = 200_000  # with aliases written out; a document of over 2 MB may have more


def parse_yaml(content: bytes, source: str, most_bytes: int = MAX_BYTES) -> Any:
    """Parse one YAML document; `source` names it in messages.

    Anchors, aliases and `<<` work. A key given twice is refused.
    """
    if len(content) > most_bytes:
        raise ConfigError(f"{source} is over {most_bytes >> 20} MiB. Is it the right file?")
    try:
        documents = [n for n in yaml.compose_all(content, yaml.SafeLoader) if not _is_null(n)]
    except yaml.MarkedYAMLError as error:
        raise ConfigError(_syntax_message(error, source)) from error
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        cause = str(error).splitlines()[0]
        raise ConfigError(
            f"{source} is not YAML text ({cause}). Save it as UTF-8, if it is the right file."
        ) from error
    except RecursionError as error:
        raise _too_deep(source) from error
    if len(documents) > 1:
        raise ConfigError(f"{source} holds {len(documents)} documents, parted by ---. Keep one.")
    most_values = max(MAX_VALUES, len(content) // 10)
    return _Expansion(source, most_values).plain(documents[0], 0) if documents else None


class _Expansion:
    """A converter of YAML nodes that counts values, since a few aliases can stand for millions."""

    def __init__(self, source: str, most_values: int) -> None:
        self._source, self._most, self._values = source, most_values, 0

    def plain(self, node: yaml.Node, depth: int) -> Any:
        self._values += 1
        if self._values > self._most:
            raise ConfigError(f"{self._source} has over {self._most} values. Use fewer aliases.")
        if depth > MAX_DEPTH:
            raise _too_deep(self._source)
        if isinstance(node, yaml.SequenceNode):
            return [self.plain(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth + 1)
        # What version 0.1 stored may name a folder that was not UTF-8.
        return None if _is_null(node) else node.value.encode(errors="replace").decode()

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key, item in node.value:
            place = f"{self._source}, line {key.start_mark.line + 1}"
            if not isinstance(key, yaml.ScalarNode):
                raise ConfigError(f"{place}: a key must be a word. Is a template left unfilled?")
            if key.value in own:
                raise ConfigError(f"{place}: {key.value} is given twice. Keep one.")
            value = self.plain(item, depth)
            if not key.tag.endswith(":merge"):
                own[key.value] = value
                continue
            for group in value if isinstance(value, list) else [value]:
                if not isinstance(group, dict):
                    raise ConfigError(f"{place}: << must name a group of keys, as in <<: *name.")
                merged = group | merged
        return merged | own


def _is_null(node: yaml.Node) -> bool:
    return node.tag.endswith(":null")


def _syntax_message(error: yaml.MarkedYAMLError, source: str) -> str:
    mark = error.problem_mark
    text = (mark and mark.buffer) or ""
    place = f"{source}, line {mark.line + 1}," if mark else source
    if mark and text[mark.index : mark.index + 1] == "\t":
        return f"{place} has a tab, which YAML does not allow there. Use spaces."
    if (start := text.find("\N{NO-BREAK SPACE}", 0, mark.index + 2 if mark else 0)) >= 0:
        line = text.count("\n", 0, start) + 1
        return f"{place} is not valid YAML, and line {line} has a no-break space. Use plain ones."
    opened = error.context_mark
    context = f" {error.context} from line {opened.line + 1}" if opened and error.context else ""
    return f"{place} is not valid YAML: {error.problem}{context}. Check its indents and quotes."


def _too_deep(source: str) -> ConfigError:
    return ConfigError(
        f"{source} is nested over {MAX_DEPTH} deep, or an alias refers to itself. Flatten it."
    )
