"""From a file to saved results, with progress on standard error.

The client is imported only once the temporary stack is starting, so that the two load side by side.
"""

import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from digmix._cli.failure import ExitCode, RunError
from digmix._cli.folder import Saved, files_of, results_folder, save
from digmix._cli.request import RunRequest

if TYPE_CHECKING:
    from digmix._client import ServiceError

_LOADING = "Loading the sampler (the first time takes a minute or two)"
_NO_SERVICE = (401, 403, 404, 405, 421, 429)


def cluster_file(request: RunRequest, url: str | None, key: str | None, out: Path | None) -> Saved:
    # A scheduler's SIGTERM must clean up as Ctrl-C does: the temporary stack holds patient data.
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with ExitStack() as stack:
            content = stack.enter_context(_opened(request.file))
            folder = stack.enter_context(results_folder(out, request.file, files_of(request.spec)))
            if url:
                return _cluster(request, content, folder, url, key or "")
            saved = _cluster(request, content, folder, stack.enter_context(_stack()), None)
            return saved._replace(server=None)
    except KeyboardInterrupt:
        raise RunError(ExitCode.INTERRUPTED, "interrupted", "Interrupted.") from None
    finally:
        signal.signal(signal.SIGTERM, usual)


def _opened(path: Path) -> BinaryIO:
    try:
        return path.open("rb")
    except OSError as error:
        message = f"Cannot read {path}: {error.strerror}."
        raise RunError(ExitCode.BAD_INPUT, "unreadable_file", message) from None


@contextmanager
def _stack() -> Iterator[str]:
    from store.importing import lasting_imports  # a remote run needs none of this

    with lasting_imports():
        from service.serve import StartError, temporary_stack

    print("Starting digmix", file=sys.stderr, flush=True)
    try:
        with temporary_stack() as url:
            yield url
    except StartError as error:
        raise RunError(ExitCode.NO_SERVICE, "cannot_start", str(error)) from None


def _cluster(
    request: RunRequest, content: BinaryIO, folder: Path, url: str, key: str | None
) -> Saved:
    """A temporary stack has no `key` at all."""
    from digmix._client import Client, ServiceError
    from digmix._client.progress import ProgressBar

    try:
        client = Client(url, key or "")
    except ValueError as error:
        message = str(error).replace("The URL", "--url")
        raise RunError(ExitCode.BAD_INPUT, "bad_flag", message) from None
    job = None
    try:
        with client, ProgressBar(_LOADING) if key is None else ProgressBar() as bar:
            bar.show("Reading the table" if key is None else f"Sending the table to {client.url}")
            job = client._submit(content, request.spec, request.upload_options)
            with job._cancelled_on_interrupt():
                job.wait(progress=bar.show_job)
            bar.show("Saving the results")
            return Saved(job.document, folder, save(job, folder), client.url)
    except ServiceError as error:
        raise _run_error(error, job.id if job and key is not None else None) from None


def _run_error(error: "ServiceError", job_id: str | None) -> RunError:
    from digmix._client import JobFailedError, UnavailableError

    message, status = str(error).replace("Check the URL.", "Check --url."), error.status or 0
    if isinstance(error, JobFailedError):
        return RunError(ExitCode.FAILED, error.code, message)
    if status == 401:
        message += " Pass the key with --key, or set DIGMIX_API_KEY."
    if job_id:
        message += f" The job's id is {job_id}."
    if isinstance(error, UnavailableError) or status in _NO_SERVICE or status < 400:
        return RunError(ExitCode.NO_SERVICE, error.code, message)
    return RunError(ExitCode.BAD_INPUT if status < 500 else ExitCode.FAILED, error.code, message)
