"""The page that asks before an act: what it would do, what is in doubt, and why the person wants it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated

from fastapi import Form, Request, Response

from trufas.console.context import Blank
from trufas.console.rendering import field_in, local, render
from trufas.db.logs import MAX_COMMENT_LENGTH
from trufas.operations import GivingUp


@dataclass(frozen=True)
class Answer:
    """A button, what it does, and the one value that it adds to the form, if any."""

    label: str
    effect: str
    value: tuple[str, str] | None = None


Window = Annotated[GivingUp | None, Blank, Form()]
RELEASE = Answer(
    "Give up, and release",
    "A release is proposed. The window stays taken until that has been sent.",
    ("window", GivingUp.RELEASE),
)
NOT_CARRIED_OUT = Answer(
    "The centre does not carry it out",
    "Only on the mission centre's own word. Nothing is sent, and the window goes to the next star at once.",
    ("window", GivingUp.NOT_CARRIED_OUT),
)


@dataclass(frozen=True)
class Question:
    """`kept` are the values of the form that led here, which each answer sends again."""

    title: str
    answers: Sequence[Answer]
    doubt: str | None = None
    facts: Sequence[tuple[str, str]] = ()
    kept: Mapping[str, object] = field(default_factory=dict)


def ask(request: Request, question: Question, comment: str | None, back: str, cancel: str = "") -> Response:
    """Its form posts to the address that was just posted to. An act that logs no comment gives None."""
    return render(
        request,
        "question.html",
        field=field_in(back),
        question=question,
        draft=comment,
        back=local(back),
        cancel=cancel or local(back),
        longest=MAX_COMMENT_LENGTH,
    )
