"""The C layout of OpenFX: statuses, structs, and each suite's slots in order."""

from ctypes import CFUNCTYPE, POINTER, Structure, c_char_p, c_double, c_int, c_size_t, c_uint, c_void_p

OK, FAILED, UNKNOWN, UNSUPPORTED, BAD_HANDLE, BAD_INDEX, REPLY_NO, REPLY_DEFAULT = 0, 1, 3, 5, 9, 10, 13, 14

_TYPES = {
    **{"p": c_void_p, "s": c_char_p, "d": c_double, "i": c_int, "z": c_size_t},
    **{"P": POINTER(c_void_p), "S": POINTER(c_char_p), "D": POINTER(c_double), "I": POINTER(c_int)},
}


def function(arguments, result=c_int):
    """One letter an argument: pointer, string, double, int or size; a capital is a pointer to one."""
    return CFUNCTYPE(result, *(_TYPES[letter] for letter in arguments))


class OfxHost(Structure):
    _fields_ = (("host", c_void_p), ("fetchSuite", function("psi", c_void_p)))


class OfxPlugin(Structure):
    _fields_ = (
        ("pluginApi", c_char_p),
        ("apiVersion", c_int),
        ("pluginIdentifier", c_char_p),
        ("pluginVersionMajor", c_uint),
        ("pluginVersionMinor", c_uint),
        ("setHost", function("p", None)),
        ("mainEntry", function("sppp")),
    )


# "..." marks a slot that variadics.c defines.
SUITES = {
    "OfxPropertySuite": """
        propSetPointer:psip propSetString:psis propSetDouble:psid propSetInt:psii
        propSetPointerN:psiP propSetStringN:psiS propSetDoubleN:psiD propSetIntN:psiI
        propGetPointer:psiP propGetString:psiP propGetDouble:psiD propGetInt:psiI
        propGetPointerN:psiP propGetStringN:psiP propGetDoubleN:psiD propGetIntN:psiI
        propReset:ps propGetDimension:psI""",
    "OfxImageEffectSuite": """
        getPropertySet:pP getParamSet:pP clipDefine:psP clipGetHandle:psPP clipGetPropertySet:pP clipGetImage:pdDP
        clipReleaseImage:p clipGetRegionOfDefinition:pdD abort:p
        imageMemoryAlloc:pzP imageMemoryFree:p imageMemoryLock:pP imageMemoryUnlock:p""",
    "OfxParameterSuite": """
        paramDefine:pssP paramGetHandle:psPP paramSetGetPropertySet:pP paramGetPropertySet:pP
        paramGetValue:... paramGetValueAtTime:... paramGetDerivative:pd paramGetIntegral:pdd
        paramSetValue:... paramSetValueAtTime:... paramGetNumKeys:pI paramGetKeyTime:piD paramGetKeyIndex:pdiI
        paramDeleteKey:pd paramDeleteAllKeys:p paramCopy:ppdD paramEditBegin:ps paramEditEnd:p""",
    "OfxMessageSuite": "message:...",
    "OfxProgressSuite": "progressStart:ps progressUpdate:pd progressEnd:p",
}


class Violation(Exception):
    """The plug-in broke a rule of the specification, or of the host that is being imitated."""


class Refusal(Exception):
    """A lawful call that this host answers with an error status."""

    def __init__(self, status):
        self.status = status
