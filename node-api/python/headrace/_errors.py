"""The error that is meant for people."""


class HeadraceError(RuntimeError):
    """`code` is one of invalid, failed, unauthorized, not-found, conflict and unreachable."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message


def unsendable(path: str, reason: str) -> HeadraceError:
    return HeadraceError("invalid", f"cannot send {path}: {reason}")
