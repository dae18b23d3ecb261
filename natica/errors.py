"""The one error that users can mend."""

from os import PathLike


class InputError(ValueError):
    """Bad input. The message names the source, the cause and the mend; the command exits 2."""

    def __init__(self, source: str | PathLike[str], cause: str, mend: str) -> None:
        super().__init__(str(source), cause, mend)
        self.source, self.cause, self.mend = str(source), cause, mend

    def __str__(self) -> str:
        return f"{self.source}: {self.cause.rstrip('.')}. {self.mend}"
