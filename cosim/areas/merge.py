"""Joins the decisions of separate areas into one sheet for the whole network."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...feeders_dss.grid.part import NotSeparable, Part, placed
from ...feeders_dss.grid.state import State
from ...feeders_dss.operation.limits import Period, Verdict, Violation, worst_first
from ...feeders_dss.operation.solution import Solution
from ...optimizer.problem import RestorationProblem, Situation
from ...optimizer.solvers.errors import StopReason
from ...optimizer.strategy import Check, Decision, Stage
from .area import AreaDecision
from .view import with_demand

_WORST_FIRST = ("shed", "hold", "best_checked")
_SURE = (StopReason.PROVEN, StopReason.FINISHED)


def merged(
    problem: RestorationProblem, present: Verdict, answers: Sequence[AreaDecision], check: Check
) -> Decision:
    """One decision, in which no area waits for another. It may raise NotSeparable."""
    now, decisions = problem.situation, [answer.decision for answer in answers]
    stages = _stages(now, present, answers, check)
    fallbacks = {decision.fallback for decision in decisions}
    served_kw = problem.served_kw(now.state)
    candidates = (
        replace(candidate, served_kw=candidate.served_kw + served_kw - answer.served_now_kw)
        for answer in answers
        for candidate in answer.decision.candidates
    )
    return Decision(
        stages,
        rejections=tuple(reason for decision in decisions for reason in decision.rejections),
        fallback=next((kind for kind in _WORST_FIRST if kind in fallbacks), None),
        reason=_joined(decision.reason for decision in decisions),
        facts=_facts(answers, problem.dark_kw(stages[-1].state)),
        candidates=tuple(candidates),
        standby=tuple(operation for decision in decisions for operation in decision.standby),
    )


def _stages(
    now: Situation, present: Verdict, answers: Sequence[AreaDecision], check: Check
) -> tuple[Stage, ...]:
    """All stages in the order of their times. At one time, an unsafe area goes first."""
    moves = []
    for answer in sorted(
        answers, key=lambda a: not any(_is_in(a.area.part, v) for v in present.violations)
    ):
        before = answer.situation.state
        for stage in answer.decision.stages:
            if stage.operations or not stage.state.same_as(before):
                moves.append((answer.area, before, stage))
            before = stage.state
    state, verdict, stages = now.state, present, list[Stage]()
    solved, since = present, dict[Part, Solution]()
    for area, before, stage in sorted(moves, key=lambda move: move[2].at_min):
        state = area.part.changed(state, before, stage.state)
        if not (stage.verdict and stage.verdict.solution):
            raise NotSeparable("a state on the way has no AC solution")
        if area.affects_others:
            verdict = _checked_on_all(area.part, stage.verdict, verdict, state, now.period, check)
            solved, since = verdict, {}
        else:
            since = since | {area.part: stage.verdict.solution}
            stitch = partial(_stitched, solved, since, state, now.period)
            verdict = _Stitched(stitch, area.part, stage.verdict, verdict)
        if stages and not (stage.operations or stages[-1].operations):
            stages = stages[:-1] if stages[-1].at_min == stage.at_min else stages
        stages.append(replace(stage, state=state, verdict=verdict))
    return tuple(stages) or (Stage((), state, present, now.memory.at_min),)


def _checked_on_all(
    part: Part, own: Verdict, before: Verdict, state: State, period: Period, check: Check
) -> Verdict:
    """The whole network's verdict. It may break no limit that neither it nor the area did."""
    assert own.solution is not None
    assert before.solution is not None
    period = replace(period, conditions=before.solution.conditions)
    verdict = check(state, period=with_demand(period, part, own.solution.conditions))
    elsewhere = (v for v in before.violations if not _is_in(part, v))
    known = {(v.kind, v.place) for v in (*own.violations, *elsewhere)}
    new = [v for v in verdict.violations if (v.kind, v.place) not in known]
    if new or verdict.solution is None:
        raise NotSeparable(f"its plan fails in the whole network: {(new or verdict.violations)[0]}")
    return verdict


class _Stitched(Verdict):
    """The whole network's verdict after a change in a part that no conductor joins to the rest.

    Its solution is put together on first use, since a storm's sheet has dozens of such states.
    """

    _stitch: Callable[[], Solution]

    def __init__(
        self, stitch: Callable[[], Solution], part: Part, own: Verdict, before: Verdict
    ) -> None:
        def renewed(old: Sequence[Violation], new: Sequence[Violation]) -> tuple[Violation, ...]:
            found = [*(v for v in old if not _is_in(part, v)), *(_in_whole(part, v) for v in new)]
            return worst_first(found)

        vars(self).update(
            _stitch=stitch,
            violations=renewed(before.violations, own.violations),
            tolerated=renewed(before.tolerated, own.tolerated),
        )

    @cached_property
    def solution(self) -> Solution:
        return self._stitch()


def _stitched(
    solved: Verdict, since: Mapping[Part, Solution], state: State, period: Period
) -> Solution:
    """The last solution of the whole network, with those of the parts that have changed since."""
    whole = solved.solution
    assert whole is not None
    for part, own in since.items():
        whole = _solution(part, own, whole, state, period)
    return whole


def _solution(part: Part, own: Solution, whole: Solution, state: State, period: Period) -> Solution:
    places = {"v_pu": part.nodes, "phasor_pu": part.nodes, "outlet_kva": part.outlets}
    places |= dict.fromkeys(("inlet_kva", "inlet_a", "loading"), part.inlets)
    places |= {"load_kva": part.loads, "der_kva": part.ders}
    arrays = {n: placed(getattr(whole, n), at, getattr(own, n)) for n, at in places.items()}
    starved = np.zeros(len(state.pickup), bool) if whole.starved is None else whole.starved
    starved = placed(starved, part.loads, False if own.starved is None else own.starved)
    others = {name: kva for name, kva in whole.former_kva.items() if name not in part.names}
    period = replace(period, conditions=whole.conditions)
    return replace(
        whole,
        state=state,
        supply=part.whole.supply(state),
        conditions=with_demand(period, part, own.conditions).conditions,
        former_kva={**others, **own.former_kva},
        starved=starved if starved.any() else None,
        **arrays,
    )


def _is_in(part: Part, violation: Violation) -> bool:
    return bool(part.has_bus[violation.bus])


def _in_whole(part: Part, violation: Violation) -> Violation:
    by_kind = {"overload": part.inlets, "ground_pickup": part.branches}
    index = by_kind.get(violation.kind, part.nodes)[violation.index] if violation.index >= 0 else -1
    return replace(violation, index=int(index), bus=int(part.buses[violation.bus]))


def _facts(answers: Sequence[AreaDecision], dark_kw: float) -> dict[str, Any]:
    """What the areas say. Texts are joined, and figures are those of the longest sheet's area."""
    decisions = sorted((answer.decision for answer in answers), key=lambda d: len(d.stages))
    facts: dict[str, Any] = {}
    for name in dict.fromkeys(name for decision in decisions for name in decision.facts):
        values = [decision.facts[name] for decision in decisions if name in decision.facts]
        facts[name] = _joined(values) if isinstance(values[0], str) else values[-1]
    facts.pop("model_gap_kw", None)  # it bounds an area, and not the network
    stops = [d.facts.get("stopped", StopReason.PROVEN) for d in decisions]
    sure = StopReason.FINISHED if StopReason.FINISHED in stops else StopReason.PROVEN
    facts["stopped"] = str(next((stop for stop in stops if stop not in _SURE), sure))
    covers = facts.pop("proof_covers", "the linear model")
    if dark_kw and facts["stopped"] == StopReason.PROVEN:
        facts["proof_covers"] = f"the areas around the damage, in {covers}"
    nodes = sum(len(answer.area.part.nodes) for answer in answers)
    return facts | {"gap_kw": dark_kw, "areas": len(answers), "area_nodes": nodes}


def _joined(texts: Iterable[Any]) -> str:
    return "; ".join(dict.fromkeys(filter(None, texts)))
