"""What the package raises and warns with."""


class FretsawError(ValueError):
    """Input that cannot be solved. The message gives the cause and the remedy."""


class BadMatrixError(FretsawError):
    """The values of this one matrix are at fault, so a host may go on with its next."""


class OutOfMemoryError(FretsawError, MemoryError):
    """For a program that catches either."""


class FretsawWarning(UserWarning):
    """The solve goes on, but the model or its speed deserves a look."""


def counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'' if count == 1 else 's'}"
