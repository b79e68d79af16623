"""What an agent may offer besides `act` and `update`. To meet a protocol, write its method; inherit nothing.

docs/agents.md shows ExactProbabilities and FastPlay in use. A subclass that changes `act` inherits neither, and one
that changes `update` does not inherit `fast_play`.
Those whose methods begin with an underscore are for our own agents.
"""

import inspect
import traceback
from typing import Protocol, TypeAlias, TypeGuard, TypeVar

import numpy as np

from agents.decisions import Budget, Decision

P = TypeVar("P")
Context: TypeAlias = np.ndarray | int  # a point in the unit cube, or a state


class Policy(Protocol):
    """All that a trial needs. A plain class will do as well as a subclass of `Agent`."""

    def act(self, context: Context) -> int: ...

    def update(self, context: Context, arm: int, reward: float) -> None: ...


class ExactProbabilities(Protocol):
    """With it, `decide` works, and `evaluate` uses the probabilities in place of one draw a row."""

    def exact_probabilities(self, contexts: np.ndarray, available: np.ndarray) -> np.ndarray:
        """The (n, K) probabilities with which `act` would now pick each arm. It changes no later choice.

        `available` is (n, K) booleans. An arm that is not available gets 0, and each row sums to 1.
        """


class FastPlay(Protocol):
    """With it, `play` and a trial hand over thousands of rounds in one call, unless the env is wrapped or a replay.

    A trial also plays a deep copy of a user's agent with the unpulled rewards shuffled, and fails if the arms differ.
    """

    def fast_play(self, contexts: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        """The (n,) arms that `act` and `update` would pull in turn. Read only the pulled ones of the rewards."""


class FastPrediction(Protocol):
    """Without it, `predict` asks a copy of the agent about each context."""

    def _predict(self, contexts: np.ndarray, deterministic: bool) -> np.ndarray: ...


class BatchLearning(Protocol):
    """Without it, `update_many` calls `update` on each row."""

    def _learn_many(self, contexts: np.ndarray, arms: np.ndarray, rewards: np.ndarray) -> None: ...


class Budgeting(Protocol):
    """With it, `decide` takes costs and limits."""

    def _decide_within(
        self, budget: Budget, contexts: np.ndarray, available: np.ndarray, floors: np.ndarray, rng: np.random.Generator
    ) -> Decision: ...


# Each protocol's method, and the methods whose work it does.
_SHORTCUTS: dict[object, tuple[str, set[str]]] = {
    ExactProbabilities: ("exact_probabilities", {"act"}),
    FastPlay: ("fast_play", {"act", "update"}),
    FastPrediction: ("_predict", {"act", "update"}),
    BatchLearning: ("_learn_many", {"act", "update"}),
    Budgeting: ("_decide_within", {"act", "exact_probabilities"}),
}


def offers(agent: object, protocol: type[P]) -> TypeGuard[P]:
    """Whether the agent has the protocol's method, and it still holds.

    A subclass that changes `act` does not offer its parent's fast play, which would go around the change. Setting the
    method to None withdraws it too.
    """
    method, replaced = _SHORTCUTS[protocol]
    for owner in (agent, *type(agent).__mro__):
        members = getattr(owner, "__dict__", {})
        if method in members or _mixes_in(owner, method):
            return callable(getattr(agent, method))
        if any(name in members for name in replaced):
            return False
    return False


def _mixes_in(owner: object, method: str) -> bool:
    """A mixin has no `act` of its own, so its methods count as those of the class that takes it as a base."""
    mixins = [base for base in getattr(owner, "__bases__", ()) if not hasattr(base, "act")]
    return any(hasattr(base, method) and getattr(base, method) is getattr(owner, method) for base in mixins)


def is_our_method(method: object) -> bool:
    return getattr(method, "__module__", "").startswith(("agents.", "tl_bandit_lab."))


def offers_our_fast_play(agent: object) -> bool:
    """Ours is known to read only the pulled rewards."""
    return offers(agent, FastPlay) and is_our_method(agent.fast_play)


def class_in_act(agent: object) -> type | None:
    """The class whose `act` this call comes from, if the agent is in the middle of one."""
    classes = {f"{cls.__qualname__}.act": cls for cls in type(agent).__mro__ if "act" in vars(cls)}
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        code = frame.f_code
        if code.co_qualname in classes and frame.f_locals.get(code.co_varnames[0]) is agent:
            return classes[code.co_qualname]
    return None
