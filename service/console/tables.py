from datetime import datetime

from sqlmodel import Field

from billing.store.rows import Row, json_value, moment


class CookieSecret(Row):
    """One row, made at the first visit, so that every node signs alike."""

    __tablename__ = "console_secrets"

    id: str = Field(primary_key=True)
    secret: str


class ConsoleSession(Row):
    __tablename__ = "console_sessions"

    id: str = Field(primary_key=True)
    """The hash of the cookie's token, so that a copy of the database signs nobody in."""
    key_id: str = Field(foreign_key="api_keys.id")
    expires_at: datetime = moment()


class SignInAttempts(Row):
    __tablename__ = "console_attempts"

    id: str = Field(primary_key=True)
    """The client's address, or its network for IPv6."""
    attempts: int
    expires_at: datetime = moment(index=True)


class Upload(Row):
    """A statement between its preview and its import, which may be served by another node."""

    __tablename__ = "console_uploads"

    id: str = Field(primary_key=True)
    key_id: str = Field(foreign_key="api_keys.id")
    gateway: str
    filename: str
    headings: list[str] = json_value()
    expires_at: datetime = moment()


class UploadChunk(Row):
    __tablename__ = "console_upload_chunks"

    upload_id: str = Field(primary_key=True, foreign_key="console_uploads.id")
    number: int = Field(primary_key=True)
    content: bytes


class Submission(Row):
    """A form that is being carried out, or just was. Its second click may reach another node."""

    __tablename__ = "console_submissions"

    id: str = Field(primary_key=True)
    subjects: list[str] = json_value()
    location: str | None = None
    """Where it led. None while it is being carried out."""
    notice: str = ""
    expires_at: datetime = moment()
