"""How a result shows itself, as text at a prompt and as HTML in a notebook."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape

from cslc_s1.wording import first_few, table_lines

_MOST_ROWS = 30


@dataclass(frozen=True, kw_only=True)
class Display:
    """A headline, a table, and lists of sentences under their headings. All of it is plain text."""

    headline: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()
    lists: Mapping[str, Sequence[object]] = field(default_factory=dict)

    def text(self) -> str:
        """Return the display as lines of text."""
        table = table_lines([self.header, *self._cells()]) if self.rows else []
        lines = [self.headline, *(f"  {line}" for line in table)]
        for heading, items in self._lists().items():
            lines += [f"{heading}:", *(f"  {item}" for item in items)]
        return "\n".join(lines)

    def html(self) -> str:
        """Return the display as a fragment of HTML, with every value escaped."""

        def tagged(tag: str, texts: Sequence[str], more: str = "") -> str:
            return "".join(f"<{tag}{more}>{escape(text)}</{tag}>" for text in texts)

        parts, left = [f"<p>{tagged('strong', [self.headline])}</p>"], ' style="text-align:left"'
        if self.rows:
            body = "".join(f"<tr>{tagged('td', row, left)}</tr>" for row in self._cells())
            head = f"<tr>{tagged('th', self.header, left)}</tr>"
            parts.append(f"<table><thead>{head}</thead><tbody>{body}</tbody></table>")
        for heading, items in self._lists().items():
            parts.append(f"{tagged('p', [f'{heading}:'])}<ul>{tagged('li', items)}</ul>")
        # Without these classes, Jupyter sets the text between two dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _cells(self) -> list[list[str]]:
        cells = [list(map(str, row)) for row in self.rows[:_MOST_ROWS]]
        if more := len(self.rows) - len(cells):
            cells.append([f"and {more} more", *[""] * (len(self.header) - 1)])
        return cells

    def _lists(self) -> dict[str, list[str]]:
        return {name: first_few(items, _MOST_ROWS) for name, items in self.lists.items() if items}


class Displayed:
    """A result that shows its display. A dataclass among them needs `repr=False`."""

    __slots__ = ()

    def _display(self) -> Display:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._display().text()

    def _repr_html_(self) -> str:
        return self._display().html()


def by_subject(failures: Mapping[str, object]) -> list[str]:
    """Return a sentence for each failure, which names its subject once."""
    return [
        str(cause) if subject in str(cause) else f"{subject}: {cause}"
        for subject, cause in failures.items()
    ]
