"""Every error that ungrain raises on purpose. Each message is one line that names the cause."""


class UngrainError(Exception):
    """The base of ungrain's errors."""


class UsageError(UngrainError, ValueError):
    """An argument is wrong: a knob, a range, a name or an array's shape."""


class PlateError(UngrainError):
    """An image or a sequence cannot be found, read or written."""


class ProfileError(UngrainError):
    """A noise profile is damaged, too new, or was made for other weights."""


class WeightsError(UngrainError):
    """Weights or a training checkpoint cannot be found or loaded."""


class DeviceError(UngrainError):
    """The device is missing or has too little memory."""


class UngrainWarning(UserWarning):
    """The result is usable, but something in the plate needs a look."""
