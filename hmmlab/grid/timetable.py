"""Earlier names, until their users have moved to `schedule` and `events`."""

from hmmlab.grid.events import TIME_DECIMALS, Event, instant

__all__ = ["TIME_DECIMALS", "end_of", "instant"]


def end_of(event: Event) -> float:
    return event.stop
