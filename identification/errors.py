"""The errors that the toolbox raises on purpose."""


class Refusal(ValueError):
    """A request that cannot be answered soundly, with its cause and what to do about it."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        return f"{self.cause}\n{self.remedy}"


class LogError(Refusal):
    """A log cannot be read, or does not hold what a fit needs."""


class ModelError(Refusal):
    """A model, as typed, built or saved, is not valid."""


class DesignError(Refusal):
    """A controller cannot be designed, analysed or simulated as asked."""
