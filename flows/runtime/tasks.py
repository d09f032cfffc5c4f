"""What all of our Prefect tasks share."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from prefect import Task, task
from prefect.cache_policies import NO_CACHE

from trufas.flows.runtime.service import current_service
from trufas.settings.load import Settings

P = ParamSpec("P")
R = TypeVar("R")


def store_task(function: Callable[P, R]) -> Task[P, R]:
    """A task that is safe to repeat. Its results live in the store, so Prefect keeps none."""
    return task(cache_policy=NO_CACHE, persist_result=False)(function)


def retried(step: Task[P, R], settings: Settings) -> Task[P, R]:
    """The task, with the retries that the settings ask for."""
    return step.with_options(retries=settings.run.retries, retry_delay_seconds=settings.run.retry_delay_s)


def retried_task(function: Callable[P, R]) -> Callable[P, R]:
    """A `store_task` that is called in a flow, with the retries of that flow's service."""
    step = store_task(function)

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        with current_service() as service:
            return retried(step, service.settings)(*args, **kwargs)

    return call
