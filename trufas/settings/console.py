"""Settings of the operator console."""

from urllib.parse import urlsplit

from pydantic import Field, field_validator

from trufas.settings.section import Section


class ConsoleSettings(Section):
    """How the console is served."""

    host: str = Field(default="127.0.0.1", min_length=1, description="The address to listen on.")
    port: int = Field(default=8000, ge=0, le=65535, description="The port; 0 takes any free one.")
    public_url: str | None = Field(
        default=None, description="The address behind a proxy; https makes cookies Secure."
    )
    session_hours: float = Field(default=12.0, gt=0, le=8760, description="How long a sign-in lasts.")
    link_hours: float = Field(default=24.0, gt=0, le=8760, description="How long a one-time link lasts.")
    sign_in_attempts: int = Field(default=5, ge=1, description="Wrong passwords before a client must wait.")
    sign_in_wait_s: float = Field(default=300.0, gt=0, description="How long a wrong password counts.")
    max_body_bytes: int = Field(default=262144, ge=4096, description="The largest request body.")
    page_size: int = Field(default=50, ge=1, le=1000, description="Rows on a page of a list.")

    @field_validator("public_url")
    @classmethod
    def _an_origin(cls, url: str | None) -> str | None:
        if url is None:
            return None
        parts = urlsplit(url)
        origin = f"{parts.scheme}://{parts.netloc}"
        if parts.scheme not in ("http", "https") or not parts.hostname or url.rstrip("/") != origin:
            raise ValueError(f"expected an address with no path, as https://trufas.example.org; got {url!r}")
        return origin

    def url(self, port: int | None = None) -> str:
        """The address that users open. `port` is the one in use, where the setting is 0."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return self.public_url or f"http://{f'[{host}]' if ':' in host else host}:{port or self.port}"

    def link(self, secret: str, port: int | None = None) -> str:
        """The address of a one-time sign-in link."""
        return f"{self.url(port)}/sign-in?link={secret}"
