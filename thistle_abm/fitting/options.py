"""The user's choices about what to fit."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    """The arguments of `fit` that shape the life cycle, which that function describes."""

    log_size: bool
    fatal_flowering: bool | None
    seed_model: str | None
    recruit_stages: tuple[str, ...]
    flowering_stages: tuple[str, ...]
    establishment: float | None
    recruit_size: tuple[float, float] | None
