"""The named constants in the radius, which every elimination agent shares.

U = max(confidence · 4 · noise · sqrt(2 · log⁺(...) / n),  2 · holder_constant · |B|^β)
"""

from agents.keywords import noise_level, number, one_of
from tl_bandit_envs import Task

_ASSUMED = {"beta": 1.0, "gamma": 0.0, "kappa": 1.0}


class Constants:
    """Resolves each constant: an explicit keyword wins over the preset, "theory" or "practical"."""

    def __init__(self, task: Task, preset: str) -> None:
        self._task = task
        self._theory = one_of("constants", preset, ("practical", "theory")) == "theory"

    def scale(self, confidence: float | None, noise: float | None) -> float:
        """confidence · 4 · noise. The theory's value is the 2 printed in the paper."""
        if confidence is None:
            confidence = 1.0 if self._theory else 0.25
        if noise is None and self._theory:
            noise = 0.5 * self._task.reward_scale
        return number("confidence", confidence, positive=True) * 4 * noise_level(self._task, noise)

    def holder_constant(self, given: float | None) -> float:
        if given is None:
            given = self._from_task("holder_constant") if self._theory else 0.25 * self._task.reward_scale
        return number("holder_constant", given, positive=True)

    def beta(self, given: float | None) -> float:
        return number("beta", self._from_task("beta") if given is None else given, 0, 1, positive=True)

    def gamma(self, given: float | None) -> float:
        return number("gamma", self._from_task("gamma") if given is None else given)

    def kappa(self, given: float | None) -> float:
        return number("kappa", self._from_task("kappa") if given is None else given, 0, 1)

    def _from_task(self, name: str) -> float:
        known: float | None = getattr(self._task, name)
        if known is not None:
            return known
        if self._theory:
            raise ValueError(f'constants="theory" needs {name}, which the task does not know: pass {name}=')
        return _ASSUMED[name]
