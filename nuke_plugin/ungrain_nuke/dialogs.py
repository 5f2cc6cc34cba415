"""Telling and asking the artist. Main thread only."""

from __future__ import annotations

import html

import nuke


class Refusal(Exception):
    """A command cannot go on, for a reason that the artist can act on."""


def tell(text: str) -> None:
    nuke.message(_literal(text))


def confirm(text: str) -> bool:
    return nuke.ask(_literal(text))


def _literal(text: str) -> str:
    # Qt takes text with a tag in it for HTML, which would swallow "<module>" or a part of a file's name.
    return f'<p style="white-space: pre-wrap">{html.escape(text)}</p>' if "<" in text else text
