"""A model's answers in batches: checked, bounded, and proven by the ladder."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.measure import HERE, Options, Rows, duration, progress, spread, unseen
from benchmarks.projects import ensure_model
from benchmarks.trees import release_tree, run_job
from grid.conditions import Conditions
from grid.support.arrays import Floats
from models.predictor import Predictor, load_predictor
from solvers.answers.answer import RUNGS, Answer
from solvers.answers.answerer import Answerer
from solvers.answers.questions import Questions, Request, predicted
from solvers.settings import SolverSettings
from tasks.dataset.sampling import Sampler, Sweep
from tasks.project.params import load_preset

_VARIED = ("case1354-varied", "case1888-varied")
_FULL_N_1 = ("case1354-unlabelled", "case1888-unlabelled")
_LARGE = "case3022-unlabelled"
_TURNS = 3
_GAP = 0.02


@dataclass(frozen=True, eq=False)
class _Trial:
    """A preset's model, and instances that it has not seen."""

    preset: str
    model: Predictor
    conditions: Conditions

    def with_model(self, answerer: Answerer, request: Request) -> list[Answer]:
        asked = predicted(self.model, answerer.problem.case, self.conditions)
        return list(answerer.answers(request, asked))

    def solved(self, answerer: Answerer, gap: float, rows: Sequence[int]) -> list[Answer]:
        """Each from cold, as these instances are too unlike for a warm start to pay."""
        request = Request("solve", SolverSettings(gap=gap), every_breach=False)
        asked = (Questions(self.conditions[row : row + 1]) for row in rows)
        return [answer for one in asked for answer in answerer.answers(request, one)]


def checking(options: Options) -> Rows:
    """The checker under full N-1, on a model's predictions for varied hours, beside the release."""
    for trial in _trials(options, _FULL_N_1):
        # Defaults are left out, as the release refuses the settings that it does not know.
        grid = load_preset(trial.preset).grid.model_dump(exclude_defaults=True)
        job = {"grid": grid, "conditions": trial.conditions.arrays(), "method": "check"}
        job["seeds"] = trial.model.predict(trial.conditions)
        trees = HERE, release_tree(options)
        turns = [[run_job(tree, job) for tree in trees] for _ in range(_TURNS)]
        ours, old = (min(run.seconds.mean() for run in runs) for runs in zip(*turns, strict=True))
        differences = np.abs(turns[0][0].cost / turns[0][1].cost - 1)
        yield {
            "grid": grid["case"],
            "an instance": duration(ours),
            "release": duration(old),
            "ratio": f"{old / ours:.1f}×",
            "largest difference in cost": f"{differences.max():.0e}",
        }


def bounds(options: Options) -> Rows:
    """Prediction, check and bound, beside an exact solve to 0.25% of a quarter of the instances."""
    for trial in _trials(options, (*_VARIED, *_FULL_N_1)):
        answerer, count = Answerer(trial.model.problem), len(trial.conditions)
        few, request = spread(count // 4, count), Request("predict", every_breach=False)
        trial.solved(answerer, _GAP, [0])
        exact = trial.solved(answerer, SolverSettings().gap, few)
        answers, seconds = _quickest(partial(trial.with_model, answerer, request))
        gaps, solve = _figures(answers, "gap"), float(np.median(_figures(exact, "seconds")))
        below = 1 - _figures(answers, "lower_bound")[few] / _figures(exact, "cost")
        yield {
            "preset": trial.preset,
            "an instance": duration(seconds / count),
            "exact solve, median": duration(solve),
            "ratio": f"{solve * count / seconds:.0f}×",
            "proven gap, median / p95": " / ".join(
                f"{g:.2%}" for g in np.quantile(gaps, [0.5, 0.95])
            ),
            "bound below the solve's cost, median": f"{np.median(below):.2%}",
        }


def ladder(options: Options) -> Rows:
    """dispatch --prove 0.02 beside solve --gap 0.02, in total time, on the same instances."""
    for trial in _trials(options, (*_VARIED, *_FULL_N_1, _LARGE)):
        answerer, count = Answerer(trial.model.problem), len(trial.conditions)
        request = Request("prove", SolverSettings(gap=_GAP), every_breach=False)
        trial.solved(answerer, _GAP, [0])
        solving = float(_figures(trial.solved(answerer, _GAP, range(count)), "seconds").sum())
        answers, seconds = _quickest(partial(trial.with_model, answerer, request), 2)
        rungs = Counter(answer.rung for answer in answers)
        yield {
            "preset": trial.preset,
            "proven": f"{(_figures(answers, 'gap') <= _GAP).sum()} of {count}",
            " / ".join(RUNGS): " / ".join(str(rungs[rung]) for rung in RUNGS),
            "an instance": duration(seconds / count),
            "solve": duration(solving / count),
            "ratio": f"{solving / seconds:.1f}×",
        }


def _trials(options: Options, presets: Sequence[str]) -> Iterator[_Trial]:
    for preset in (name for name in presets if options.wants(name.split("-")[0])):
        model = load_predictor(ensure_model(options.projects, preset))
        settings = load_preset(preset).dataset
        sampler = Sampler(model.problem.case, Sweep(settings, float(settings.end)))
        count = max(options.instances // (8 if preset == _LARGE else 1), 8)
        progress(f"{preset}: {count} instances")
        yield _Trial(preset, model, sampler.fresh(unseen(), count))


def _quickest(work: Callable[[], list[Answer]], turns: int = _TURNS) -> tuple[list[Answer], float]:
    """The answers, and the least of some turns' seconds. The first turn has the start-up in it."""
    times = []
    for _ in range(turns):
        started = time.perf_counter()
        answers = work()
        times.append(time.perf_counter() - started)
    return answers, min(times)


def _figures(answers: Sequence[Answer], name: str) -> Floats:
    return np.array([getattr(answer.outcome, name) for answer in answers], dtype=float)
