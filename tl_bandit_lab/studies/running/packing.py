"""Pickling agents and problems for workers."""

import io
import marshal
import sys
import types

import cloudpickle

from tl_bandit_lab.studies.keys.fingerprints import reached
from tl_bandit_lab.studies.user_code.loading import FILE_PREFIX
from tl_bandit_lab.studies.user_code.origins import home, is_users


def pack(thing: object) -> bytes:
    """Pickle with users' code by value, so that a worker needs none of their files."""
    names = {home(item) for item in reached(thing)} - cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in names if name in sys.modules and is_users(name)]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return _dumps(thing)
    except Exception:
        pass  # by name may still work, where the workers can import the module
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        if any(name.startswith(FILE_PREFIX) for name in names):
            raise TypeError("its file keeps a global that cannot be pickled")
        return _dumps(thing)
    except Exception as error:
        raise ValueError(f"an agent or problem cannot be sent to workers ({error}); use one worker") from error


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, thing: object) -> object:
        # cloudpickle drops file names from code, and a worker's traceback needs them.
        if isinstance(thing, types.CodeType):
            return marshal.loads, (marshal.dumps(thing),)
        return super().reducer_override(thing)


def _dumps(thing: object) -> bytes:
    buffer = io.BytesIO()
    _Pickler(buffer).dump(thing)
    return buffer.getvalue()
