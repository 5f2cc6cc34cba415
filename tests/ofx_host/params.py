"""Parameters: their descriptions, and their values on a node."""

import sys

import numpy as np

from ofx_host.abi import Violation
from ofx_host.properties import Handled, Many, Pointer, Properties, labels

# Types of more than one dimension are left out on purpose: they crash Resolve, or have odd defaults in Nuke.
KINDS = {"Integer": int, "Boolean": int, "Choice": int, "Double": float, "String": str}
KINDS |= dict.fromkeys(("Group", "Page", "PushButton"))
LIVE = "Secret Hint Enabled DataPtr EvaluateOnChange Min Max DisplayMin DisplayMax Increment Digits ChoiceOption"


def describe(type_name, name, quirks):
    short = type_name.removeprefix("OfxParamType")
    if short not in KINDS or short == type_name:
        raise Violation(f"{name} has the type {type_name}, which not every host supports")
    own = {"Secret": 0, "Hint": "", "ScriptName": name, "Parent": "", "Enabled": 1, "DataPtr": Pointer()}
    if kind := KINDS[short]:
        animates = int(quirks.everything_animates or short in ("Integer", "Double"))
        own |= {"Default": kind(), "Animates": animates, "Persistant": 1, "EvaluateOnChange": 1, "CanUndo": 1}
        own |= {"PluginMayWrite": 0, "CacheInvalidation": "OfxParamInvalidateValueChange"}
    if short in ("Integer", "Double"):
        most = 2**31 - 1 if kind is int else sys.float_info.max
        most = (0 if kind is int else 1.0) if quirks.narrow_ranges else most
        own |= {"Min": -most, "Max": most, "DisplayMin": -most, "DisplayMax": most}
    own |= {
        "Double": {"Increment": 1.0, "Digits": 2, "DoubleType": "OfxParamDoubleTypePlain"},
        "String": {"StringMode": "OfxParamStringIsSingleLine", "StringFilePathExists": 1},
        "Choice": {"ChoiceOption": Many(str)},
        "Group": {"GroupOpen": 1},
        "Page": {"PageChild": Many(str)},
        "PushButton": {"EvaluateOnChange": 1},
    }.get(short, {})
    fixed = {"OfxPropType": "OfxTypeParameter", "OfxPropName": name, "OfxParamPropType": type_name}
    writable = labels(name) | {f"OfxParamProp{key}": value for key, value in own.items()}
    return Properties(fixed, writable, quirks.missing_properties)


class Param(Handled):
    def __init__(self, node, description):
        super().__init__()
        self.node, self.description, self.name = node, description, description["OfxPropName"]
        self.type = description["OfxParamPropType"].removeprefix("OfxParamType")
        self.kind = KINDS[self.type]
        self.properties = Properties(description.values, missing=description.missing)
        self.properties.writable = {*labels(""), *(f"OfxParamProp{key}" for key in LIVE.split())}
        frozen = node.quirks.frozen_descriptions
        if frozen:
            self.properties.writable -= {"OfxParamPropChoiceOption"}
            self.properties.writable -= {"OfxParamPropSecret"} if self["Secret"] else set()
        self.is_frozen = frozen and self.type == "String" and self["StringMode"] == "OfxParamStringIsLabel"
        self.value = self.clamp(self["Default"]) if self.kind else None
        self.keys = {}

    def __getitem__(self, key):
        return self.properties[f"OfxParamProp{key}"]

    def clamp(self, value):
        return min(max(value, self["Min"]), self["Max"]) if self.type in ("Integer", "Double") else value

    def get(self, time):
        if self.keys:
            return self.kind(np.interp(time, *zip(*sorted(self.keys.items()), strict=True)))
        if self.kind is str and self.node.quirks.runs_tcl and "[" in self.value:
            return "Unknown command"
        return self.value

    def set(self, value, time=None):
        if self.type == "Choice" and isinstance(value, str):
            value = self["ChoiceOption"].index(value)
        if self.is_frozen:
            return
        if time is not None and self["Animates"]:
            self.keys[time] = self.clamp(self.kind(value))
        else:
            self.value = self.clamp(self.kind(value))

    def saved(self):
        """Choices are saved by label, as Nuke does."""
        return self["ChoiceOption"][self.value] if self.type == "Choice" else self.value
