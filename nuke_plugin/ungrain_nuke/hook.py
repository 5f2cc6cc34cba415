"""ungrain's lines in a user's menu.py. They are ASCII and are handled as bytes, so the rest is never decoded."""

from __future__ import annotations

import re

VERSION = 1
_BEGIN, _END = b"# >>> ungrain", b"# <<< ungrain"
_MADE_FILE = b", which made this file"
_CODE = b"""\
try:
    __import__("ungrain_nuke.menus").menus.add()
except Exception as error:  # Nuke must start even so
    print("ungrain: no menu entries (%r); run `ungrain doctor`" % error)"""
_NEWLINE = rb"\r\n|\r|\n"
_BLOCK = re.compile(
    rb"(?P<lead>%s|\A|(?<=\A\xef\xbb\xbf))%s (?P<version>\d+)(?P<note>[^\r\n]*).*?[\r\n]%s[ \t]*(?:%s|\Z)"
    % (_NEWLINE, _BEGIN, _END, _NEWLINE),
    re.DOTALL,
)


class HookError(Exception):
    """The file cannot be changed safely. The message says what to do."""


def is_mentioned(text: bytes) -> bool:
    """Also in a file that has since been saved as UTF-16."""
    return any(marker in text.replace(b"\0", b"") for marker in (_BEGIN, _END))


def added(text: bytes | None) -> bytes:
    """`text` with the current lines, where the earlier ones were or else at the end. None stands for no file."""
    old = text or b""
    block = _find(old)
    if block is None:
        newline = _newline(old)
        return old + newline + _lines(text is None, newline)
    lines = _lines(_MADE_FILE in block["note"], _newline(block[0]))
    return old[: block.end("lead")] + lines + old[block.end() :]


def removed(text: bytes) -> bytes | None:
    """None if the file was made for these lines and holds nothing else."""
    block = _find(text) if is_mentioned(text) else None
    if block is None:
        return text
    before, after = text[: block.start()], text[block.end() :]
    if after and before and not before.endswith((b"\r", b"\n")):
        before += block["lead"]  # or the user's later lines would join their earlier last one
    return None if _MADE_FILE in block["note"] and not before + after else before + after


def _lines(made_file: bool, newline: bytes) -> bytes:
    note = b"added by `ungrain install nuke`" + (_MADE_FILE if made_file else b"")
    return newline.join([b"%s %d: %s" % (_BEGIN, VERSION, note), *_CODE.splitlines(), _END, b""])


def _newline(text: bytes) -> bytes:
    first = re.search(_NEWLINE, text)
    return first[0] if first else b"\n"


def _find(text: bytes) -> re.Match[bytes] | None:
    if b"\0" in text or text.startswith((b"\xff\xfe", b"\xfe\xff")):
        raise HookError("it is UTF-16 or not text, which Python cannot run; save it as UTF-8")
    if not is_mentioned(text):
        return None
    block = _BLOCK.search(text)
    if block is None or text.count(_BEGIN) != 1 or text.count(_END) != 1:
        raise HookError(f"ungrain's lines were edited; delete them, from '{_BEGIN.decode()}' to '{_END.decode()}'")
    if int(block["version"]) > VERSION:
        raise HookError("a newer ungrain wrote its lines; use that ungrain")
    return block
