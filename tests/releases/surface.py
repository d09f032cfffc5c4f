"""The public surface, as one line for each fact that a user's program may rely on.

A later release may add lines. It may lose none.
"""

import dataclasses
import enum
import inspect
import typing

import typer
from pydantic import BaseModel

import trufas
from tests.releases.survey import trufas as run
from trufas.cli import app


def static_surface():
    """What can be read off the code."""
    settings = type(app.load_settings())
    commands = typer.main.get_command(app.app)
    return {*_python(), *_commands(commands, "trufas"), *_settings(settings, "")}


def played_surface(survey):
    """What a survey that has been played has shown."""
    lines = {line for name, rows in survey.printed.items() for line in _keys(rows, f"json {name}: ")}
    for table in ("alarms", "requests", "windows", "follow-ups", "reviews", "runs"):
        lines |= {f"export {table}: {name}" for name in run("export", table).split("\n")[0].split(",")}
    for path in survey.home.glob("outbox/*/week*.csv"):
        columns = path.read_text("utf-8").split("\n")[0].split(",")
        lines |= {f"outbox column {place}: {name}" for place, name in enumerate(columns, 1)}
    return lines | set(_routes(survey.openapi))


def _python():
    for name in trufas.__all__:
        value = getattr(trufas, name)
        # A pickle names the class's module.
        yield f"python {name}" + (f": pickled from {value.__module__}" if inspect.isclass(value) else "")
        if inspect.isfunction(value):
            yield from _arguments(name, value)
        elif issubclass(value, enum.Enum):
            yield from (f"python {name}.{each.name} = {each.value}" for each in value)
        elif dataclasses.is_dataclass(value):
            yield from _arguments(name, value)
            for member in (each for each in dir(value) if not each.startswith("_")):
                yield f"python {name}.{member}"
                if callable(getattr(value, member)):
                    yield from _arguments(f"{name}.{member}", getattr(value, member))
        else:
            yield from (f"python {name} is a {base.__name__}" for base in value.__mro__[1:])


def _arguments(name, function):
    parameters = inspect.signature(function).parameters.values()
    required = " ".join(each.name for each in parameters if each.default is each.empty)
    yield f"python {name} requires: {required}"
    for place, each in enumerate(parameters, 1):
        where = "by name" if each.kind is each.KEYWORD_ONLY else f"at {place}"
        yield f"python {name}({each.name}) {where}" + (
            "" if each.default is each.empty else f" = {each.default!r}"
        )


def _commands(command, name):
    yield f"command {name} requires: {' '.join(each.opts[0] for each in command.params if each.required)}"
    hints = typing.get_type_hints(inspect.unwrap(command.callback)) if command.params else {}
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        spellings = (
            [f"argument {arguments.index(each) + 1}"]
            if each in arguments
            else each.opts + each.secondary_opts
        )
        takes = "a switch" if getattr(each, "is_flag", False) else "a value"
        for spelling in spellings:
            yield f"command {name} {spelling}: {takes}"
            yield from (f"command {name} {spelling} {choice}" for choice in _choices(hints[each.name]))
    for word, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{name} {word}")


def _choices(hint):
    if inspect.isclass(hint) and issubclass(hint, enum.Enum):
        return [each.value for each in hint]
    return (
        [hint]
        if isinstance(hint, str)
        else [each for part in typing.get_args(hint) for each in _choices(part)]
    )


def _settings(model, table):
    for name, field in model.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from _settings(type(field.default), f"{table}{name}.")
            continue
        yield f"setting {table}{name}"
        yield from (f"setting {table}{name} takes {choice}" for choice in _choices(field.annotation))
        for inner in getattr(field.annotation, "__args__", ()):
            if inspect.isclass(inner) and issubclass(inner, BaseModel):
                yield from _settings(inner, f"{table}{name}.*.")


def _routes(openapi):
    for path, methods in openapi["paths"].items():
        for method, operation in methods.items():
            route, parameters = f"route {method.upper()} {path}", operation.get("parameters", [])
            yield f"{route} requires: {' '.join(each['name'] for each in parameters if each['required'])}"
            yield from (f"{route} takes {each['name']}" for each in parameters)
            yield from (f"{route} answers {status}" for status in operation["responses"])
    for name, schema in openapi["components"]["schemas"].items():
        yield from (
            f"schema {name}: {each}" for each in [*schema.get("properties", ()), *schema.get("enum", ())]
        )
        if schema.get("additionalProperties") is False:
            yield f"schema {name} requires: {' '.join(schema.get('required', ()))}"


def _keys(value, path):
    if isinstance(value, list):
        for each in value:
            yield from _keys(each, path)
    elif isinstance(value, dict):
        for key, each in value.items():
            yield path + key
            yield from _keys(each, f"{path}{key}.")
