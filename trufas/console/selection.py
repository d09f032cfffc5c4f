"""The queue's address. Alarm pages carry it along, so that "next" follows the list that was open."""

from typing import Annotated, Any, Literal

from fastapi import Depends, Query
from pydantic import BaseModel

from trufas.console.context import Blank, Number
from trufas.db.models.alarms import AlarmState
from trufas.db.review import queue
from trufas.pipeline.results import Verdict


class QueueQuery(BaseModel):
    """Which alarms, in which order."""

    field: Annotated[str | None, Blank] = None
    view: queue.View = queue.View.ALL
    star: str = ""
    verdict: Annotated[Verdict | None, Blank] = None
    state: Annotated[AlarmState | None, Blank] = None
    ccd: Annotated[str | None, Blank] = None
    min_snr: Number = None
    sort: queue.Sort = queue.Sort.RANK
    order: Literal["up", "down"] = "up"

    @property
    def selection(self) -> queue.Selection:
        """The same in the store's terms."""
        given: dict[str, Any] = self.model_dump(exclude={"order"}) | {"star": self.star.strip()}
        return queue.Selection(**given, descending=self.order == "down")

    @property
    def carried(self) -> dict[str, object]:
        """The parameters that differ from their defaults."""
        return self.model_dump(mode="json", exclude_defaults=True)


async def _queue_query(asked: Annotated[QueueQuery, Query()]) -> QueueQuery:
    return asked


Asked = Annotated[QueueQuery, Depends(_queue_query)]
