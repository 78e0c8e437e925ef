"""Read a study file: scenarios for the built-in simulators and models, and their true values."""

import codecs
import inspect
import itertools
import math
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hivcore._types import frozen
from hivcore.inputs.errors import check_level, suggest
from hivcore.studies import builtin, performance
from hivcore.studies.capture import captured_warnings
from hivcore.studies.estimates import NotConverged, rows_of
from hivcore.studies.replicates import replicate_rng

MOST_SCENARIOS = 10_000
# A scenario whose first replicates all raise errors is taken to be written wrongly.
TRIALS = 20
_TABLES = ("simulate", "model", "fit", "truth")
_DEFAULTS = {"replicates": 1000, "rng": 1, "level": 0.95}


@frozen
class Plan:
    """A study file's contents. `scenarios` are for `builtin.simulate` and `builtin.estimate`."""

    scenarios: list[dict[str, Any]]
    truths: list[dict[str, float]]
    null: dict[str, float]
    replicates: int
    rng: int
    level: float

    def try_out(self) -> None:
        """Fit each scenario once, so that a mistake in the file shows before the long run."""
        parameters: dict[str, None] = {}
        for number in range(len(self.scenarios)):
            parameters |= dict.fromkeys(self._parameters(number))
        if not all(self.truths):
            raise ValueError(
                "[truth] must give the true value of at least one parameter. "
                + suggest("", parameters)
            )
        performance.check_names("[truth]", set[str]().union(*self.truths), parameters)
        performance.check_names("[null]", self.null, parameters)

    def _parameters(self, number: int) -> list[str]:
        scenario, errors = self.scenarios[number], []
        for replicate in range(TRIALS):
            rng = replicate_rng(self.rng, number, replicate)
            try:
                with captured_warnings():
                    fit = builtin.estimate(builtin.simulate(rng, **scenario), rng, scenario)
                return rows_of(fit, self.level)[0]
            except NotConverged:
                return list(fit.params.index)
            except Exception as error:
                errors.append(error)
        where = f"Scenario {number} cannot run: " if len(self.scenarios) > 1 else ""
        raise ValueError(f"{where}{errors[0]}") from errors[0]


def read_plan(contents: bytes, name: str) -> Plan:
    """The plan in a TOML file."""
    utf16 = contents.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        settings = tomllib.loads(contents.decode("utf-16" if utf16 else "utf-8-sig"))
    except ValueError as error:
        raise ValueError(f"{Path(name).name} is not a TOML file in UTF-8: {error}.") from None
    _check_keys(settings, [*_DEFAULTS, *_TABLES, "null", "grid", "scenarios"], "A study file")
    general = {key: settings.get(key, default) for key, default in _DEFAULTS.items()}
    for key, value in general.items():
        if type(value) is not type(_DEFAULTS[key]) or value < 0:
            raise ValueError(f"{key} must be a number like {_DEFAULTS[key]}, not {value!r}.")
    check_level(general["level"])

    listed = settings.get("scenarios", [{}])
    if not (isinstance(listed, list) and listed and all(isinstance(s, dict) for s in listed)):
        raise ValueError("Start each scenario with [[scenarios]], in double brackets.")
    grid = _grid(_table(settings, "grid"))
    if (count := len(listed) * math.prod(map(len, grid.values()))) > MOST_SCENARIOS:
        raise ValueError(f"The file asks for {count:,} scenarios; the limit is {MOST_SCENARIOS:,}.")

    scenarios, truths = [], []
    for changes in listed:
        _check_keys(changes, list(_TABLES), "[[scenarios]]")
        if both := _arguments(changes).keys() & grid.keys():
            raise ValueError(f"{both.pop()!r} is set in both [grid] and [[scenarios]]. Keep one.")
        for values in itertools.product(*grid.values()):
            scenario = _arguments(settings) | _arguments(changes)
            scenario |= zip(grid, values, strict=True)
            truth = _table(settings, "truth") | _table(changes, "truth")
            scenarios.append(scenario)
            truths.append({key: _true_value(key, value, scenario) for key, value in truth.items()})
    null = {key: _number(f"[null] {key}", value) for key, value in _table(settings, "null").items()}
    return Plan(scenarios=scenarios, truths=truths, null=null, **general)


def _check_keys(settings: Mapping[str, Any], known: list[str], where: str) -> None:
    for key in settings:
        if key not in known:
            raise ValueError(f"{where} has no setting {key!r}. {suggest(key, known)}")


def _table(settings: Mapping[str, Any], name: str) -> dict[str, Any]:
    table = settings.get(name, {})
    if not isinstance(table, dict):
        raise ValueError(f"{name} must be a table: start it with a line [{name}].")
    return table


def _flatten(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _arguments(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The three tables of arguments as one, in which the simulator's have bare names."""
    tables = {name: _table(settings, name) for name in ("simulate", "model", "fit")}
    return {key.removeprefix("simulate."): value for key, value in _flatten(tables, "")}


def _grid(table: Mapping[str, Any]) -> dict[str, list[Any]]:
    _check_keys(table, ["simulate", "model", "fit"], "[grid], whose names are like simulate.n,")
    grid = _arguments(table)
    for key, values in grid.items():
        if not isinstance(values, list) or not values:
            raise ValueError(f"[grid] must give a list of values for {key!r}, not {values!r}.")
    return grid


def _true_value(parameter: str, value: Any, scenario: Mapping[str, Any]) -> float:
    """A number, or the simulator's argument that the text names, such as "coefficients[0]"."""
    if isinstance(value, str):
        arguments = inspect.signature(builtin.simulator(scenario)).parameters
        match = re.fullmatch(r"(\w+)(?:\[(\d+)\])?", value)
        if not match or match[1] not in arguments:
            raise ValueError(
                f"[truth] {parameter} must be a number or name an argument of the simulator, "
                f"not {value!r}. {suggest(value, arguments)}"
            )
        text, value = value, scenario.get(match[1], arguments[match[1]].default)
        if match[2] and isinstance(value, list | tuple) and int(match[2]) < len(value):
            value = value[int(match[2])]
        elif match[2] or value is None:
            raise ValueError(f"[truth] {parameter} names {text}, which [simulate] does not give.")
    return _number(f"[truth] {parameter}", value)


def _number(name: str, value: Any) -> float:
    if type(value) not in (int, float) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}.")
    return float(value)
