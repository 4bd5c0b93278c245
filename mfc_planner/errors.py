"""Every error that the package raises on purpose."""


class PlannerError(Exception):
    """Base of the package's errors. The message is written for the person who ran the mission."""


class InputError(PlannerError, ValueError):
    """A scenario, file, message or option is invalid.

    `key` is the place in the input, such as `groups[0].goal.tolerance`, and `line` counts from 1.
    """

    def __init__(self, cause: str, key: str = "", line: int | None = None) -> None:
        self.cause, self.key, self.line = cause, key, line
        place = ", ".join(part for part in (f"line {line}" if line else "", key) if part)
        super().__init__(f"{place}: {cause}" if place else cause)


class NoSafePlan(PlannerError):
    """No paths that meet every hard constraint can be handed out."""


class ImpossibleMission(NoSafePlan):
    """No safe plan exists. The message names the cause and what would help."""


class SearchFailed(NoSafePlan):
    """A safe plan may exist, but none was found. The message gives the worst violation.

    `stretch`, where known, is the factor on the horizon at which the best paths that were found
    would keep the limits. It is infinite if more time cannot help.
    """

    def __init__(self, *args: object, stretch: float | None = None) -> None:
        super().__init__(*args)
        self.stretch = stretch


class Cancelled(PlannerError):
    """The progress callback asked to stop."""
