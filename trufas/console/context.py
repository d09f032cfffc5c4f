"""What routes are given, and the parameters that many of them share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Concatenate, ParamSpec, TypeVar

from fastapi import Depends, Form, Path, Query, Request
from pydantic import BeforeValidator, Field, FiniteFloat
from sqlalchemy.orm import Session

from trufas.db.accounts import User
from trufas.db.engine.store import Store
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

    def read(
        self, operation: Callable[Concatenate[Session, P], R], /, *args: P.args, **kwargs: P.kwargs
    ) -> R:
        """An operation on the store, as one transaction."""
        with self.store.session() as session:
            return operation(session, *args, **kwargs)

    def change(
        self, operation: Callable[Concatenate[Session, P], R], /, *args: P.args, **kwargs: P.kwargs
    ) -> R:
        """Likewise. Whatever it puts in the outbox leaves once it is committed."""
        result = self.read(operation, *args, **kwargs)
        self.send_soon()
        return result

    def correct(self, operation: Callable[..., R], user: User, comment: str, *args: object) -> R:
        """One of `trufas.db.review.corrections`, in a user's name."""
        return self.change(operation, self.request_settings, *args, actor=user.name, comment=comment)


async def _console(request: Request) -> Console:
    return request.app.state.console


async def _user(request: Request) -> User:
    return request.state.user


async def _field(field: Annotated[str | None, Query(description="Only this field.")] = None) -> str | None:
    return field or None


Context = Annotated[Console, Depends(_console)]
Me = Annotated[User, Depends(_user)]
AnyField = Annotated[str | None, Depends(_field)]
Id = Annotated[int, Path(ge=1, le=MAX_ID)]
PageNumber = Annotated[int, Query(ge=1)]
RowId = Annotated[int, Field(ge=1, le=MAX_ID)]
# A form sends the boxes that were left empty too.
Blank = BeforeValidator(lambda value: value or None)
# The page that a form returns to.
Back = Annotated[str, Form()]
Comment = Annotated[str, Form()]
Ids = Annotated[list[RowId], BeforeValidator(lambda given: " ".join(given).split()), Form()]
OneField = Annotated[str, Query(description="The field's name.")]
OneStar = Annotated[str, Query(description="The star's id.")]
Number = Annotated[FiniteFloat | None, Blank]
FormNumber = Annotated[FiniteFloat | None, Blank, Form()]


async def _guess(
    period_days: Number = None, epoch_bjd: Number = None, duration_hours: Number = None
) -> Guess:
    return Guess(period_days, epoch_bjd, duration_hours)


async def _posted_guess(
    period_days: FormNumber = None, epoch_bjd: FormNumber = None, duration_hours: FormNumber = None
) -> Guess:
    return Guess(period_days, epoch_bjd, duration_hours)


AskedGuess = Annotated[Guess, Depends(_guess)]
PostedGuess = Annotated[Guess, Depends(_posted_guess)]
