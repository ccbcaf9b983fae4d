"""Classes in users' own Python files, named as `my_file.py:MyClass`."""

import hashlib
import importlib.util
import sys
import traceback
from pathlib import Path
from typing import Any

import cloudpickle

from agm_twin.core.errors import bad_input, did_you_mean

_MODULE_PREFIX = "agm_twin_user_"


def class_from_file(name: str) -> type:
    """Run the file, and return its class."""
    file, _, class_name = name.rpartition(":")
    path = Path(file).resolve()
    module_name = _MODULE_PREFIX + hashlib.sha256(bytes(path)).hexdigest()[:12]
    spec = importlib.util.spec_from_file_location(module_name, path)
    if spec is None or path.suffix != ".py" or not path.is_file():
        raise bad_input(file, "", "there is no such Python file")
    module = sys.modules[module_name] = importlib.util.module_from_spec(spec)
    # As for a script, the modules beside it can be imported.
    sys.path.append(str(path.parent))
    try:
        # Compiled afresh: cached bytecode would hide an edit made within the same second.
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise bad_input(file, "", f"could not be run:\n{own_traceback(error)}") from error
    finally:
        sys.path.remove(str(path.parent))
    classes = {key: value for key, value in vars(module).items() if isinstance(value, type)}
    if class_name not in classes:
        hint = did_you_mean(class_name, classes)
        raise bad_input(file, "", f"has no class {class_name!r}.{hint}")
    return classes[class_name]


def own_traceback(error: BaseException) -> str:
    """The traceback from the user's code on, without the frame of ours that called it."""
    frames = error.__traceback__.tb_next if error.__traceback__ else None
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip()


def pickled(value: Any) -> bytes:
    """With the code of any class from a user's file, which another process could not import."""
    for name, module in list(sys.modules.items()):
        if name.startswith(_MODULE_PREFIX):
            cloudpickle.register_pickle_by_value(module)
    return cloudpickle.dumps(value)
