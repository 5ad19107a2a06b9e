"""Serves a Python function over ps2o's JSON-lines protocol. Arguments: FILE FUNCTION."""

from __future__ import annotations

import importlib
import importlib.machinery
import importlib.util
import json
import os
import sys
from collections.abc import Iterable
from typing import Callable, SupportsFloat

# Mistakes in the code itself. While they are all that has happened, a restart would only repeat a slow import.
TYPOS = (NameError, ImportError, AttributeError, TypeError, SyntaxError)


def load(file: str, name: str) -> Callable[[list[object]], object]:
    sys.argv = [file]
    if os.path.isfile(file):
        path = os.path.abspath(file)
        sys.path.insert(0, os.path.dirname(path))
        stem = os.path.splitext(os.path.basename(path))[0]
        loader = importlib.machinery.SourceFileLoader(stem, path)
        spec = importlib.machinery.ModuleSpec(stem, loader, origin=path)
        spec.has_location = True
        module = importlib.util.module_from_spec(spec)
        sys.modules.setdefault(stem, module)
        loader.exec_module(module)
    elif file.endswith(".py"):
        sys.exit(f"there is no file {os.path.abspath(file)}")
    else:
        module = importlib.import_module(file)
    found: object = module
    for part in name.split("."):
        found = getattr(found, part)
    if not callable(found):
        sys.exit(f"{name} in {file} is not a function")
    return found


def unwrap(value: object) -> object:
    """A NumPy or PyTorch scalar as a plain one. NumPy would give 0, or what lies beneath, for one that is masked."""
    masked = sys.modules.get("numpy.ma")
    if masked and masked.is_masked(value):
        return None
    return getattr(value, "item", lambda: value)()


def number(value: object) -> float:
    plain = unwrap(value)
    if isinstance(plain, (int, float)):
        return float(plain)
    if plain is None:
        return float("nan")
    if isinstance(plain, (str, bytes)) or not isinstance(plain, SupportsFloat):
        raise TypeError(f"the function returned {value!r:.200}; return a number, or (value, [constraints])")
    return float(plain)


def numbers(values: object, what: str, remedy: str) -> list[float]:
    values = getattr(values, "tolist", lambda: values)()
    if isinstance(values, (str, bytes, dict)) or not isinstance(values, Iterable):
        return numbers([values], what, remedy)
    listed = [unwrap(each) for each in values]
    if any(isinstance(each, bool) for each in listed):
        raise TypeError(f"{what} is True or False; return a number that is {remedy} when it is satisfied")
    return [number(each) for each in listed]


def answer(result: object) -> dict[str, object]:
    if isinstance(result, (tuple, list)) and len(result) == 2:
        value, constraints = result
        if not isinstance(getattr(constraints, "tolist", lambda: constraints)(), Iterable):
            raise TypeError(f"the function returned {result!r:.200}; put the constraints in a list")
        result = {"value": value, "constraints": list(constraints)}
    if not isinstance(result, dict):
        return {"value": number(result)}
    if "value" not in result or not {"value", "constraints", "equalities"}.issuperset(result):
        keys = '"value", and if need be "constraints" and "equalities"'
        raise TypeError(f"the function returned a dict with the keys {list(result)!r:.200}; use {keys}")
    reply: dict[str, object] = {"value": number(result["value"])}
    for key, what, remedy in [("constraints", "a constraint", "0 or less"), ("equalities", "an equality", "0")]:
        if result.get(key) is not None:
            reply[key] = numbers(result[key], what, remedy)
    return reply


def describe(error: BaseException) -> str:
    import traceback

    trace = error.__traceback__
    while trace and trace.tb_frame.f_code.co_filename.startswith("<"):  # this shim's frames, and importlib's
        trace = trace.tb_next
    return "".join(traceback.format_exception(type(error), error, trace)).strip()[-3000:]


def main() -> None:
    # The protocol moves to private descriptors, so that neither print() nor a C library can disturb it.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    try:
        function = load(sys.argv[1], sys.argv[2])
    except Exception as error:
        sys.exit(describe(error))
    has_worked = restart = False
    for line in requests:
        request = json.loads(line)
        try:
            result = function(request["x"])
            if type(result) is float and result - result == 0.0:
                reply = f'{{"id":{request["id"]},"value":{result!r}}}'
            else:
                reply = json.dumps({"id": request["id"], **answer(result)})
            has_worked = True
        except KeyboardInterrupt:
            os._exit(130)
        except BaseException as error:
            restart = has_worked or not isinstance(error, TYPOS)
            reply = json.dumps({"id": request["id"], "error": describe(error), "restart": restart})
        replies.write(reply.encode(errors="replace") + b"\n")
        replies.flush()
        if restart:
            os._exit(1)


main()
