"""Property sets that know which names, types and dimensions they may hold."""

import itertools
import weakref

from ofx_host.abi import BAD_INDEX, UNKNOWN, Refusal, Violation

_handles = weakref.WeakValueDictionary()
_numbers = itertools.count(0x1000, 8)


class Handled:
    """Something that the plug-in holds by an opaque handle."""

    def __init__(self):
        self.handle = next(_numbers)
        _handles[self.handle] = self

    @classmethod
    def at(cls, handle):
        found = _handles.get(handle)
        if not isinstance(found, cls):
            raise Violation(f"{handle} is not the handle of a live {cls.__name__}")
        return found


class Pointer(int):
    pass


class Many(list):
    """A property of any dimension. `Many(str)` starts empty."""

    def __init__(self, kind, values=()):
        super().__init__(values)
        self.kind = kind


class Properties(Handled):
    """The initial values fix each property's type and dimension."""

    def __init__(self, fixed=None, writable=None, missing=()):
        super().__init__()
        self.values = {name: _listed(value) for name, value in {**(fixed or {}), **(writable or {})}.items()}
        self.writable, self.missing, self.written = set(writable or ()), missing, set()

    def __getitem__(self, name):
        values = self.values[name]
        return values[0] if len(values) == 1 and not isinstance(values, Many) else list(values)

    def find(self, name, kind=None):
        if name in self.missing:
            raise Refusal(UNKNOWN)
        if name not in self.values:
            raise Violation(f"{name} is not a property of this {self.values.get('OfxPropType', ['argument set'])[0]}")
        values = self.values[name]
        if kind not in (None, held := values.kind if isinstance(values, Many) else type(values[0])):
            raise Violation(f"{name} holds {held.__name__}, not {kind.__name__}")
        return values

    def read(self, name, kind, start, count):
        values = self.find(name, kind)
        if not 0 <= start <= len(values) - count:
            raise Refusal(BAD_INDEX)
        return values[start : start + count]

    def write(self, name, kind, start, new, whole=False):
        values = self.find(name, kind)
        if name not in self.writable:
            raise Violation(f"{name} is read-only here")
        if isinstance(values, Many):
            fits = 0 <= start <= len(values)
        else:
            fits = len(new) == len(values) if whole else 0 <= start < len(values)
        if not fits:
            raise Violation(f"{name} has {len(values)} values, and {len(new)} were set at {start}")
        values[start : None if whole else start + len(new)] = new
        self.written.add(name)


def _listed(value):
    if isinstance(value, Many):
        return Many(value.kind, value)
    return list(value) if isinstance(value, list | tuple) else [value]


def labels(text):
    return dict.fromkeys(("OfxPropLabel", "OfxPropShortLabel", "OfxPropLongLabel"), text)
