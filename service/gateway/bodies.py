"""Request bodies, read as they arrive and never past their limit."""

import codecs
import hashlib
import io
import tempfile
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, get_origin

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, ValidationError
from pydantic_core import from_json
from starlette.datastructures import FormData, UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser

from service.gateway.state import Gateway
from service.intake import UploadOptions
from service.operations.guard import unreadable, was_being_read
from service.operations.submission import Upload
from service.problems import (
    ProblemError,
    as_problem,
    field_problem,
    raising_advice,
    validation_problem,
)
from store.settings import MIB, Settings

Model = TypeVar("Model", bound=BaseModel)

_MAX_PARTS = 32
_MAX_FIELDS = 10_000  # a survey may have a few gap codes in each of its columns


class Received(NamedTuple):
    upload: Upload | None
    spec: bytes | None

    def required_upload(self) -> Upload:
        if self.upload is None:
            message = "Send the table as a part named `file`, as in curl -F file=@table.csv."
            raise field_problem("file", message, "no_file")
        if self.spec:
            raise field_problem("spec", "Only POST /v1/jobs takes a spec.", "invalid_request")
        return self.upload


class _Saver:
    """Writes a table to disk as it arrives."""

    def __init__(self, path: Path) -> None:
        self.path, self.pending, self._digest = path, bytearray(), hashlib.sha256()

    async def flush(self, least: int = 0) -> None:
        if len(self.pending) >= least:
            await run_in_threadpool(self._write)

    def _write(self) -> None:
        self._digest.update(self.pending)
        with self.path.open("ab") as file:
            file.write(self.pending)
        self.pending.clear()

    async def finish(self, name: str | None, kind: str | None, options: UploadOptions) -> Upload:
        await self.flush()
        return Upload(self.path, self._digest.hexdigest(), name, kind, options)


class _FormParser(MultiPartParser):
    """Starlette's drops a last part that is cut short, without a word. It would also spool the
    table to a file that has no name, which would then need copying."""

    _ended = False
    saver: _Saver

    def on_part_data(self, data: bytes, start: int, end: int) -> None:
        if self._current_part.field_name == "file" and self._current_part.file:
            self.saver.pending += memoryview(data)[start:end]
        else:
            super().on_part_data(data, start, end)

    def on_end(self) -> None:
        self._ended = True

    async def parse(self) -> FormData:
        form = await super().parse()
        if not self._ended:
            await form.close()
            raise MultiPartException("It has no closing boundary.")
        return form


def is_multipart(request: Request) -> bool:
    return request.headers.get("content-type", "").lower().startswith("multipart/form-data")


def given_options(query: UploadOptions) -> dict[str, Any]:
    """The upload options that a route's query sets, without the route's own parameters."""
    return query.model_dump(include=set(UploadOptions.model_fields), exclude_defaults=True)


def _check_size(size: int, settings: Settings, setting: str) -> None:
    limit = getattr(settings, setting)
    if size > limit:
        detail = f"The request is over the limit of {limit:,} bytes. {raising_advice(setting)}"
        raise ProblemError(413, "too_large", detail)


async def _stream(request: Request, settings: Settings, setting: str) -> AsyncGenerator[bytes]:
    _check_size(int(request.headers.get("content-length", 0)), settings, setting)
    size = 0
    async for piece in request.stream():
        size += len(piece)
        _check_size(size, settings, setting)
        yield piece


async def read_small_body(request: Request, settings: Settings) -> bytes:
    return b"".join([piece async for piece in _stream(request, settings, "max_spec_bytes")])


def parse_object(text: bytes | None, name: str) -> dict[str, Any]:
    """An empty text stands for an empty object."""
    try:
        data = from_json((text or b"").removeprefix(codecs.BOM_UTF8).strip() or b"{}")
    except ValueError as error:
        message = f"This is not JSON: {error}. A table goes in a multipart part named `file`."
        raise field_problem(name, message, "invalid_json") from None
    if not isinstance(data, dict):
        raise field_problem(name, "It must be a JSON object.", "invalid_json")
    return data


def validate(model: type[Model], data: dict[str, Any]) -> Model:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise validation_problem(error.errors(include_input=False, include_url=False)) from None


@asynccontextmanager
async def receive(
    gateway: Gateway, request: Request, query: UploadOptions
) -> AsyncIterator[Received]:
    """A multipart form, or else a table as the raw body. The table is on disk within the block."""
    body = _stream(request, gateway.settings, "max_upload_bytes")
    options = given_options(query)
    with tempfile.TemporaryDirectory(dir=gateway.processes.scratch) as folder:
        saver = _Saver(path := Path(folder, "upload"))
        if is_multipart(request):
            received = await _receive_form(gateway.settings, request, body, saver, options)
        else:
            async for piece in body:
                saver.pending += piece
                await saver.flush(MIB)
            content_type = request.headers.get("content-type")
            upload = await saver.finish(None, content_type, validate(UploadOptions, options))
            received = Received(upload, spec=None)
        try:
            yield received
        except ProblemError as error:
            if error.problem.code == "process_lost" and was_being_read(path):
                raise as_problem(unreadable()) from None
            raise


async def _receive_form(
    settings: Settings,
    request: Request,
    body: AsyncGenerator[bytes],
    saver: _Saver,
    options: dict[str, Any],
) -> Received:
    async def saving() -> AsyncGenerator[bytes]:
        async for piece in body:
            yield piece
            await saver.flush(MIB)

    parser = _FormParser(
        request.headers,
        saving(),
        max_files=_MAX_PARTS,
        max_fields=_MAX_FIELDS,
        max_part_size=settings.max_spec_bytes,
    )
    parser.saver = saver
    try:
        form = await parser.parse()
    except MultiPartException as error:
        raise ProblemError(400, "bad_form", f"The form cannot be read: {error.message}") from None
    try:
        spec, table = _only(form, "spec"), _only(form, "file")
        if spec:
            _check_size(spec.size or 0, settings, "max_spec_bytes")
        text = await spec.read() if spec else None
        if table is None:
            return Received(None, text)
        chosen = validate(UploadOptions, options | _form_options(form))
        saver.pending += await table.read()  # empty, unless it came as a field
        name = "".join(filter(str.isprintable, table.filename or ""))[-255:] or None
        return Received(await saver.finish(name, table.content_type, chosen), text)
    finally:
        await form.close()


def _only(form: FormData, name: str) -> UploadFile | None:
    """A part may come as a file or as a field. Forms send an empty field for one left blank."""
    parts = [part for part in form.getlist(name) if part != ""]
    if len(parts) > 1:
        raise field_problem(name, "Send only one.", "invalid_request")
    if not parts:
        return None
    if isinstance(parts[0], str):
        content = parts[0].encode()
        return UploadFile(io.BytesIO(content), size=len(content))
    return parts[0]


def _form_options(form: FormData) -> dict[str, Any]:
    """Upload options may be form fields as well as query parameters."""
    options: dict[str, Any] = {}
    for name, value in form.items():
        if name not in ("file", "spec") and value != "":
            field = UploadOptions.model_fields.get(name)
            is_list = field is not None and get_origin(field.annotation) is list
            options[name] = form.getlist(name) if is_list else value
    return options
