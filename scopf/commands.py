"""`scopf solve`, `dispatch` and `check`. Each returns whether every instance ended secure."""

import argparse
from functools import partial

from grid.cases import load_problem_from
from grid.errors import InputError, notify
from grid.settings import GridSettings
from scopf import inputs, steps
from scopf.answers import Answer
from scopf.api import load_model
from scopf.batch import Batch
from scopf.handles import Case
from scopf.outputs import Outputs
from solvers.settings import SolverSettings


def solve(args: argparse.Namespace) -> bool:
    values = {"gap": args.gap, "time_limit": args.time_limit}
    settings = steps.settings_from(SolverSettings, values, _flag)
    case = _case(args)
    with Batch(args, case, settings) as batch:
        previous = None  # rows of a loads table are usually alike, so each starts from the last
        for position, loads in enumerate(batch.loads_mw):
            work = partial(case._solver.solve, loads, previous, settings=settings)
            result = batch.attempt(position, work)
            previous = result if result.dispatch_mw is not None else previous
            batch.finish(position)
    return batch.secure


def dispatch(args: argparse.Namespace) -> bool:
    if args.stream and not (args.json and args.prove is not None):
        raise InputError("--stream needs --prove and --json")
    values = {"gap": args.prove, "time_limit": args.time_limit}
    settings = steps.settings_from(
        SolverSettings, values, lambda field: "--prove" if field == "gap" else _flag(field)
    )
    model = load_model(args.model)
    with Batch(args, model.case, settings) as batch:
        if notice := model._predictor.range_notice(batch.loads_mw):
            notify(notice)
        # Every instance gets its secure dispatch before any waits for a proof.
        for position, loads in enumerate(batch.loads_mw):
            result = batch.attempt(position, partial(steps.recover, model, loads, settings))
            if args.prove is None:
                batch.finish(position)
            elif result.dispatch_mw is not None:
                batch.outputs.first(position, batch.answers[position])
        if args.prove is not None:
            batch.outputs.save(batch.answers)
            for position, loads in enumerate(batch.loads_mw):
                first, progress = batch.answers[position].result, batch.follow(position)
                work = partial(steps.prove, model.case, loads, first, settings, progress)
                batch.attempt(position, work)
                batch.finish(position)
    return batch.secure


def check(args: argparse.Namespace) -> bool:
    case = _case(args)
    instances, dispatches = inputs.instances_to_check(
        case._problem.case, args.dispatch, args.loads, args.scale
    )
    outputs = Outputs(args, case, instances)
    answers = []
    for position, (id, loads) in enumerate(zip(instances.ids, instances.loads_mw, strict=True)):
        answers.append(Answer(case, loads, steps.judge(case, loads, dispatches[position]), id))
        outputs.final(position, answers[-1])
    return outputs.close(answers)


def _flag(field: str) -> str:
    return f"--{field.replace('_', '-')}"


def _case(args: argparse.Namespace) -> Case:
    values = {field: getattr(args, field, None) for field in GridSettings.model_fields}
    return Case(load_problem_from(steps.settings_from(GridSettings, values, _flag)))
