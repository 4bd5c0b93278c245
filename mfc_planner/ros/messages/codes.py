"""The one place where exceptions become error codes."""

from mfc_planner.errors import Cancelled, ImpossibleMission, InputError, PlannerError, SearchFailed
from mfc_planner.msg import ErrorCode

_CODES = (
    (InputError, ErrorCode.INVALID_INPUT),
    (ImpossibleMission, ErrorCode.IMPOSSIBLE),
    (SearchFailed, ErrorCode.SEARCH_FAILED),
    (Cancelled, ErrorCode.CANCELLED),
)


class PlanRefused(PlannerError):
    """A request gave no paths. `code` is one of `ErrorCode`'s.

    `flight_unsafe` says that the plan which is still flying meets one of the request's obstacles.
    """

    def __init__(self, code: int, message: str, flight_unsafe: bool = False) -> None:
        super().__init__(message)
        self.code, self.flight_unsafe = code, flight_unsafe


def refusal(error: Exception) -> PlanRefused:
    """Give any exception its code."""
    if isinstance(error, PlanRefused):
        return error
    for kind, code in _CODES:
        if isinstance(error, kind):
            return PlanRefused(code, str(error))
    return PlanRefused(ErrorCode.INTERNAL, f"{type(error).__name__}: {error}")


def refusal_text(refused: PlanRefused) -> str:
    """The code's name and the cause, for an answer that has no field for a code."""
    names = (name for name in dir(ErrorCode) if getattr(ErrorCode, name) == refused.code)
    return f"{next(filter(str.isupper, names))}: {refused}"


def read_refusal(text: str) -> PlanRefused:
    """The inverse of `refusal_text`."""
    name, _, cause = text.partition(": ")
    return PlanRefused(getattr(ErrorCode, name, ErrorCode.INTERNAL), cause or text)


def library_error(refused: PlanRefused) -> PlannerError:
    """Return the library's own exception for a code, where it has one."""
    return next((kind(str(refused)) for kind, code in _CODES if code == refused.code), refused)
