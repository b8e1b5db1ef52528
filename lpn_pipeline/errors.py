"""The one error that commands show without a traceback."""


class InputError(ValueError):
    """A file or setting cannot be used. The message names it, the cause and the fix."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)
