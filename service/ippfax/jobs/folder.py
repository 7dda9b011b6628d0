"""The data folder. One process owns it, and an original is on disk before its job is accepted."""

import fcntl
import hashlib
import os
import shutil
import threading
from contextlib import suppress
from pathlib import Path

from ippfax.jobs.errors import DataFolderError, StorageError

DATABASE = "jobs.sqlite3"
# A document's size is not known in advance, so free space is looked at this often while it arrives.
SPACE_CHECK_BYTES = 1 << 20


def sync_folder(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def storage_error(error: OSError) -> StorageError:
    return StorageError(f"the receiver cannot store the document: {error.strerror or error}")


class DataFolder:
    def __init__(self, path: Path, min_free_bytes: int) -> None:
        self.path = path.absolute()
        self.database = self.path / DATABASE
        self.originals = self.path / "originals"
        self.scratch = self.path / ".ippfax-scratch"
        self._min_free_bytes = min_free_bytes
        self._lock: int | None = None

    def acquire(self) -> None:
        """The kernel drops the lock when the process dies, so a crash leaves none behind."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(self.path / "lock", os.O_RDWR | os.O_CREAT, 0o600)
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            shutil.rmtree(self.scratch, ignore_errors=True)
            for private in (self.originals, self.scratch):
                private.mkdir(0o700, exist_ok=True)
            if not self.database.exists():
                self.database.touch(0o600)
            sync_folder(self.path)
            with suppress(PermissionError):
                sync_folder(self.path.parent)
        except OSError as error:
            self.release()
            if isinstance(error, BlockingIOError):
                raise DataFolderError(f"the data folder {self.path} is in use by another ippfax") from None
            raise DataFolderError(f"cannot use the data folder {self.path}: {error.strerror}") from error

    def release(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def original(self, job_id: int) -> Path:
        return self.originals / f"{job_id}.original"

    def highest_original(self) -> int:
        stems = (path.stem for path in self.originals.iterdir())
        return max((int(stem) for stem in stems if stem.isdecimal()), default=0)

    def remove_original(self, job_id: int) -> None:
        try:
            self.original(job_id).unlink(missing_ok=True)
        except OSError as error:
            raise StorageError(f"cannot remove the document of job {job_id}: {error.strerror}") from error

    def is_full(self) -> bool:
        try:
            return shutil.disk_usage(self.path).free <= self._min_free_bytes
        except OSError:
            return True

    def require_space(self) -> None:
        if self.is_full():
            raise StorageError("the receiver's disk is full; try again later")


class Original:
    """A document as it arrives: counted, hashed and, given a path, written. Any thread may call it."""

    def __init__(self, folder: DataFolder, path: Path | None) -> None:
        self.path = path
        self.size = 0
        self._folder = folder
        self._digest = hashlib.sha256()
        self._file: int | None = None
        self._closed = False
        self._lock = threading.Lock()

    @property
    def sha256(self) -> str:
        return self._digest.hexdigest()

    def append(self, chunk: bytes, offset: int) -> None:
        """An empty chunk is the end, and makes the file and its name durable.

        Does nothing if that chunk is already there: a step stuck behind a sink is done again elsewhere.
        """
        with self._lock:
            if self._closed or offset != self.size:
                return
            try:
                if not chunk:
                    self._seal()
                elif self.path:
                    self._write(self.path, chunk)
            except OSError as error:
                raise storage_error(error) from error
            self._digest.update(chunk)
            self.size += len(chunk)

    def discard(self) -> None:
        with self._lock, suppress(OSError):
            self._close()
            if self.path:
                self.path.unlink()

    def _write(self, path: Path, data: bytes) -> None:
        if self._file is None:
            self._file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
        if (self.size + len(data)) // SPACE_CHECK_BYTES > self.size // SPACE_CHECK_BYTES:
            self._folder.require_space()
        written = 0
        while written < len(data):
            written += os.pwrite(self._file, memoryview(data)[written:], self.size + written)

    def _seal(self) -> None:
        if self._file is not None:
            os.fsync(self._file)
            sync_folder(self._folder.originals)
        self._close()

    def _close(self) -> None:
        file, self._file, self._closed = self._file, None, True
        if file is not None:
            os.close(file)
