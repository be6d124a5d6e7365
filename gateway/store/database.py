"""A versioned SQLite file that only its owner can read, and that is set aside when it is damaged."""

import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from itertools import count
from pathlib import Path

from gateway.errors import CohdaError, StoreError

_DAMAGE_CODES = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_NO_ROOM_FOR_INDEX = (sqlite3.SQLITE_IOERR_SHMOPEN, sqlite3.SQLITE_IOERR_SHMSIZE)


class Damaged(sqlite3.DatabaseError):
    """Raise it inside a transaction when a row turns out to be damaged."""


def _is_damage(error: sqlite3.Error) -> bool:
    return isinstance(error, Damaged) or getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE_CODES


@cache
def _empty_in_memory(migrations: tuple[str, ...]) -> sqlite3.Connection:
    """A simulation opens thousands of stores. A copy with small pages is quicker and smaller than a migration."""
    connection = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
    connection.executescript(
        f"PRAGMA page_size = 512; {'; '.join(migrations)}; PRAGMA user_version = {len(migrations)}"
    )
    return connection


class Database:
    """`migrations[v]` is the script that turns format v into v + 1. Without a path it lives in memory.

    Only the process that holds the folder's lock may open it as `writer`; others never move or migrate the file.
    `after_loss` gives a script to run in a new file that replaces a damaged one.
    It may be used from several threads, one at a time.
    """

    def __init__(
        self,
        path: Path | None,
        migrations: Sequence[str],
        *,
        writer: bool = True,
        after_loss: Callable[[], str] = str,
    ) -> None:
        self._path, self._migrations, self._writer = path, migrations, writer
        self._after_loss = after_loss
        self._connection: sqlite3.Connection | None = None
        self._cramped = False
        self.set_aside: list[Path] = []
        """Where damaged files were moved."""
        try:
            self._connect()
        except sqlite3.Error as error:
            failure = self._failure(error)
            if not self.set_aside:
                raise failure from error
        self._let_others_in()

    @contextmanager
    def transaction(self, *, durable: bool = False) -> Iterator[sqlite3.Connection]:
        """All or nothing. A durable transaction is on the disk when the block ends. Raises StoreError."""
        try:
            connection = self._connection or self._connect()
            if self._path:
                connection.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            connection.execute("BEGIN")
            with connection:
                yield connection
        except sqlite3.Error as error:
            raise self._failure(error) from error
        finally:
            self._let_others_in()

    def close(self) -> None:
        if self._connection:
            with suppress(sqlite3.Error):
                self._connection.close()
        self._connection = None

    def _let_others_in(self) -> None:
        if self._cramped:
            self.close()  # it holds the file alone, and there may be space again next time

    def _connect(self) -> sqlite3.Connection:
        if self._path and self._writer:
            try:
                # SQLite gives its side files the permissions of the main one.
                self._path.touch(0o600)
                self._path.chmod(0o600)
            except OSError as error:
                raise sqlite3.OperationalError(error.strerror) from error
        try:
            return self._open(cramped=False)
        except sqlite3.OperationalError as error:
            if getattr(error, "sqlite_errorcode", 0) not in _NO_ROOM_FOR_INDEX:
                raise
            return self._open(cramped=True)

    def _open(self, *, cramped: bool) -> sqlite3.Connection:
        statements = 128 if self._path else 4  # a simulation would keep the same ones for thousands of stores
        connection = sqlite3.connect(
            self._path or ":memory:", isolation_level=None, check_same_thread=False, cached_statements=statements
        )
        if not self._path and self._writer:
            _empty_in_memory(tuple(self._migrations)).backup(connection)
            self._connection = connection
            return connection
        try:
            if cramped:
                # This keeps the log's index in memory, so that plans can be read from a full disk.
                connection.execute("PRAGMA locking_mode = EXCLUSIVE")
            connection = self._prepare(connection)
        except UnicodeDecodeError:  # SQLite's own error quotes a damaged schema
            connection.close()
            raise Damaged("the schema cannot be read") from None
        except BaseException:
            connection.close()
            raise
        self._connection, self._cramped = connection, cramped
        return connection

    def _prepare(self, connection: sqlite3.Connection) -> sqlite3.Connection:
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        if version > len(self._migrations):
            raise CohdaError(f"{self._path} was written by a newer release (format {version}). Upgrade cohda-gateway.")
        if connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise Damaged("integrity check failed")
        if not self._writer and version < len(self._migrations):
            return self._migrated_copy(connection, version)
        if not self._writer:
            return connection
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA secure_delete = ON")
        connection.execute("PRAGMA wal_autocheckpoint = 256")
        scripts = list(self._migrations[version:])
        if not version and self._path and Path(f"{self._path}.damaged-1").exists():
            scripts.append(self._after_loss())
        if scripts:
            steps = "; ".join(scripts)
            connection.executescript(f"BEGIN; {steps}; PRAGMA user_version = {len(self._migrations)}; COMMIT")
        return connection

    def _migrated_copy(self, connection: sqlite3.Connection, version: int) -> sqlite3.Connection:
        """A service of the older release may still be running on the file, so a reader leaves it as it is."""
        copy = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
        connection.backup(copy)
        connection.close()
        copy.executescript(f"{'; '.join(self._migrations[version:])}; PRAGMA query_only = ON")
        return copy

    def _failure(self, error: sqlite3.Error) -> StoreError:
        if not _is_damage(error):
            return StoreError(f"{self._path} cannot be used: {error}. Check free space and permissions.")
        if not (self._path and self._writer):
            return StoreError(f"{self._path} is damaged. Its service sets it aside and starts a new one when it runs.")
        aside = next(name for n in count(1) if not (name := Path(f"{self._path}.damaged-{n}")).exists())
        try:
            # Moved while still open, so that closing cannot fold the log into the damaged file.
            for suffix in ("-wal", "-shm", ""):
                if Path(f"{self._path}{suffix}").exists():
                    Path(f"{self._path}{suffix}").rename(f"{aside}{suffix}")
        except OSError as problem:
            return StoreError(f"{self._path} is damaged and cannot be moved: {problem.strerror}. Move it by hand.")
        self.close()
        self.set_aside.append(aside)
        return StoreError(f"{self._path} was damaged and is kept as {aside.name}. A new one takes its place.")
