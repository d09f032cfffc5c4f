"""Writing a request's log."""

from sqlalchemy.orm import Session

from trufas.db.models.requests import Request, RequestEvent, RequestState


def log(session: Session, request: Request, actor: str, reason: str) -> None:
    """Add to a request's log."""
    session.add(RequestEvent(request_id=request.id, state=request.state, actor=actor, reason=reason))


def move(session: Session, request: Request, state: RequestState, actor: str, reason: str) -> None:
    """Change a request's state, on the record."""
    request.state = state
    if state is not RequestState.ACKNOWLEDGED:
        request.overdue = False
    log(session, request, actor, reason)
