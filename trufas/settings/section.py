"""The base of each table of settings."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """One table of `trufas.toml`. A misspelt key is an error, never a silent default."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
