"""The named constants in the radius, which every elimination agent shares.

U = max(confidence · 4 · noise · sqrt(2 · log⁺(...) / n),  2 · holder_constant · |B|^β)
"""

from agents.base import noise_level
from agents.compiled.base import CompiledAgent
from tl_bandit_envs import Task, checks

_ASSUMED = {"beta": 1.0, "gamma": 0.0, "kappa": 1.0}


class EliminationAgent(CompiledAgent):
    """Resolves each constant: an explicit keyword wins over the preset, "theory" or "practical"."""

    act_changes_state = True

    def __init__(
        self,
        task: Task,
        *,
        seed: int | None = None,
        use_source: bool = True,
        constants: str = "practical",
        confidence: float | None = None,
        noise: float | None = None,
    ) -> None:
        super().__init__(task, seed=seed, use_source=use_source)
        self._theory = checks.choice("constants", constants, ("practical", "theory")) == "theory"
        self._scale = self._resolve_scale(confidence, noise)

    def _resolve_scale(self, confidence: float | None, noise: float | None) -> float:
        """confidence · 4 · noise. The theory's value is the 2 printed in the paper."""
        if confidence is None:
            confidence = 1.0 if self._theory else 0.25
        if noise is None and self._theory:
            noise = 0.5 * self.task.reward_scale
        return checks.number("confidence", confidence, above=True) * 4 * noise_level(self.task, noise)

    def _resolve_holder_constant(self, given: float | None) -> float:
        if given is None:
            given = self._from_task("holder_constant") if self._theory else 0.25 * self.task.reward_scale
        return checks.number("holder_constant", given, above=True)

    def _resolve_beta(self, given: float | None) -> float:
        return checks.number("beta", self._from_task("beta") if given is None else given, 0, 1, above=True)

    def _resolve_gamma(self, given: float | None) -> float:
        return checks.number("gamma", self._from_task("gamma") if given is None else given)

    def _resolve_kappa(self, given: float | None) -> float:
        return checks.number("kappa", self._from_task("kappa") if given is None else given, 0, 1)

    def _from_task(self, name: str) -> float:
        known: float | None = getattr(self.task, name)
        if known is not None:
            return known
        if self._theory:
            raise ValueError(f'constants="theory" needs {name}, which the task does not know: pass {name}=')
        return _ASSUMED[name]
