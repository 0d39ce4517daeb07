"""What the crews tell the controller, and the record of what they did."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal

from ...feeders_dss.grid.coordinates import Point
from .priority import Place

TaskKind = Literal["clear", "repair", "open", "close", "called_off", "connect"]
WaitReason = Literal[
    "not yet on duty", "rest", "wind or water", "too little of the shift left", "another crew",
    "switching orders", "no work",
]  # fmt: skip


@dataclass(frozen=True)
class Job:
    """One visit of a crew. Times count from the start of the run, and may lie beyond its end."""

    crew: int | str
    """The crew's number, counted from 1, or the name of a mobile generator."""
    element: str
    task: TaskKind
    leaves_min: float
    arrives_min: float
    done_min: float
    origin: Point | None
    position: Point | None
    """Where the job is, in the feeder's coordinates; None if the feeder has none."""
    ordered: bool = False
    """Whether the controller ordered it. If not, the crews chose it by their standing rule."""

    def row(self) -> dict[str, Any]:
        """The job as a row of crews.csv."""
        return {
            "crew": self.crew,
            "task": self.task,
            "element": self.element,
            "leave_min": self.leaves_min,
            "arrive_min": self.arrives_min,
            "done_min": self.done_min,
            "ordered": self.ordered,
        }


@dataclass(frozen=True)
class Wait:
    """A spell in which a crew has no job."""

    crew: int
    from_min: float
    to_min: float
    reason: WaitReason


@dataclass(frozen=True)
class DamageReport:
    """Reported damage at one place, with the work that it is thought to need.

    Attributes:
        elements: All that is damaged there. Orders may name any of them.
        place: Their buses.
        reported_min: When it was reported, from the start of the run.
        faulted: Whether it is a fault that has yet to be cut clear.
        clear_min: The work of cutting it clear.
        repair_min: The estimate for the work of the repair.
    """

    elements: tuple[str, ...]
    place: Place
    reported_min: float
    faulted: bool
    clear_min: float
    repair_min: float


@dataclass(frozen=True)
class CrewStatus:
    """One crew, as the controller knows it.

    Attributes:
        crew: Its number, counted from 1.
        place: The buses of the place where it is, or to which it is on its way.
        task: The task in hand, or None.
        element: What that task is for, or None.
        free_min: When it expects to have finished, from the start of the run.
        route: The orders that it has yet to begin, as in "repair line.l3".
    """

    crew: int
    place: Place
    task: TaskKind | None
    element: str | None
    free_min: float
    route: tuple[str, ...]


@dataclass(frozen=True)
class GeneratorStatus:
    """One mobile generator, as the controller knows it.

    Attributes:
        name: Its name in the scenario.
        site: The bus at which it stands, or to which it is on its way. None is its depot.
        ready_min: When it is connected there, from the start of the run.
    """

    name: str
    site: str | None
    ready_min: float


@dataclass(frozen=True)
class UnsafeSpell:
    """Wind or water that holds the work up.

    Attributes:
        place: The buses of the damage or of a generator's site; empty for the whole feeder.
        from_min: When it began, or is about to, from the start of the run.
        until_min: When the crews expect it to end; None if they expect no end.
    """

    place: Place
    from_min: float
    until_min: float | None


@dataclass(frozen=True)
class FieldStatus:
    """What the crews report as a step begins: estimates, and no later damage or weather.

    Attributes:
        at_min: The time of the report, from the start of the run.
        crews: Each crew.
        damage: The reported damage that is theirs to mend.
        generators: Each mobile generator.
        other_damage: The reported damage that has a repair of its own, or that no crew can mend.
        unsafe: The wind and water that hold the work up now.
    """

    at_min: float
    crews: tuple[CrewStatus, ...]
    damage: tuple[DamageReport, ...]
    generators: tuple[GeneratorStatus, ...] = ()
    other_damage: tuple[str, ...] = ()
    unsafe: tuple[UnsafeSpell, ...] = ()

    def to_json(self) -> dict[str, Any]:
        """The status as plain lists, text and numbers."""
        return asdict(self)

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> FieldStatus:
        """The status that `to_json` has written."""

        def read(kind: type, key: str) -> tuple[Any, ...]:
            return tuple(
                kind(**{k: tuple(v) if isinstance(v, list) else v for k, v in entry.items()})
                for entry in data.get(key, ())
            )

        return cls(
            data["at_min"],
            read(CrewStatus, "crews"),
            read(DamageReport, "damage"),
            read(GeneratorStatus, "generators"),
            tuple(data["other_damage"]),
            read(UnsafeSpell, "unsafe"),
        )
