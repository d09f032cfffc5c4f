"""What routes are given, and the parameters that many of them share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Concatenate, ParamSpec, TypeVar

from fastapi import Depends, Form, Path, Query, Request
from pydantic import BeforeValidator, Field, FiniteFloat
from sqlalchemy.orm import Session

from trufas.console.typed import in_bjd, plain_number
from trufas.db.accounts import User
from trufas.db.engine.store import Store
from trufas.db.fields import field_names
from trufas.operations import Operations
from trufas.pipeline.refit import Guess
from trufas.settings.console import ConsoleSettings
from trufas.settings.load import Settings
from trufas.settings.requests import RequestSettings

P = ParamSpec("P")
R = TypeVar("R")
MAX_ID = 2**63 - 1


@dataclass(frozen=True)
class Console:
    """One console. `send_soon` asks for the outbox to be delivered, and returns at once."""

    store: Store
    settings: ConsoleSettings
    current: Callable[[], Settings]
    send_soon: Callable[[], None]

    @property
    def request_settings(self) -> RequestSettings:
        """Those in force now: a change must share out windows by the same rules as the next run."""
        return self.current().requests

    def scope(self, field: str) -> str | None:
        """The field that the links of one of its records keep to. None where there is no other."""
        return field if len(self.read(field_names)) > 1 else None

    def read(
        self, operation: Callable[Concatenate[Session, P], R], /, *args: P.args, **kwargs: P.kwargs
    ) -> R:
        """A listing, or a change to an account, as one transaction. All other acts are `Operations`."""
        with self.store.session() as session:
            return operation(session, *args, **kwargs)


async def _console(request: Request) -> Console:
    return request.app.state.console


async def _user(request: Request) -> User:
    return request.state.user


async def _field(field: Annotated[str | None, Query(description="Only this field.")] = None) -> str | None:
    return field or None


Context = Annotated[Console, Depends(_console)]
Me = Annotated[User, Depends(_user)]


def _operations(context: Context, me: Me) -> Operations:
    return Operations(context.store, context.current(), me.name, on_change=context.send_soon)


async def _asking(operations: Annotated[Operations, Depends(_operations)]) -> Operations:
    return replace(operations, asks=True)


# A script's operations, which warn, and a page's, which ask.
Script = Annotated[Operations, Depends(_operations)]
Person = Annotated[Operations, Depends(_asking)]
AnyField = Annotated[str | None, Depends(_field)]
Id = Annotated[int, Path(ge=1, le=MAX_ID)]
PageNumber = Annotated[int, Query(ge=1)]
RowId = Annotated[int, Field(ge=1, le=MAX_ID)]
# A form sends the boxes that were left empty too.
Blank = BeforeValidator(lambda value: value or None)
# The page that a form returns to.
Back = Annotated[str, Form()]
Comment = Annotated[str, Form()]
# A form's box that is ticked, or a hidden one that is set.
Ticked = Annotated[bool, Form()]
Ids = Annotated[list[RowId], BeforeValidator(lambda given: " ".join(given).split()), Form()]
OneField = Annotated[str, Query(description="The field's name.")]
OneStar = Annotated[str, Query(description="The star's id.")]
Typed = BeforeValidator(plain_number)
Number = Annotated[FiniteFloat | None, Typed]
FormNumber = Annotated[FiniteFloat | None, Typed, Form()]


async def _guess(
    period_days: Number = None,
    epoch_bjd: Number = None,
    duration_hours: Number = None,
    origin_bjd: Annotated[FiniteFloat | None, Blank, Query(include_in_schema=False)] = None,
) -> Guess:
    return typed_guess(period_days, epoch_bjd, duration_hours, origin_bjd)


async def _posted_guess(
    period_days: FormNumber = None,
    epoch_bjd: FormNumber = None,
    duration_hours: FormNumber = None,
    origin_bjd: FormNumber = None,
) -> Guess:
    return typed_guess(period_days, epoch_bjd, duration_hours, origin_bjd)


def typed_guess(
    period_days: float | None, epoch_bjd: float | None, duration_hours: float | None, origin_bjd: float | None
) -> Guess:
    """An ephemeris whose epoch may be in the days of a plot with this origin."""
    return Guess(period_days, None if epoch_bjd is None else in_bjd(epoch_bjd, origin_bjd), duration_hours)


AskedGuess = Annotated[Guess, Depends(_guess)]
PostedGuess = Annotated[Guess, Depends(_posted_guess)]
