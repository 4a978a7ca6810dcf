"""The differences between S3, Google Cloud Storage and Azure Blob Storage, as one `Service` subclass for each."""

import errno
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from tiledthresh.errors import UsageError

if TYPE_CHECKING:
    from fsspec.asyn import AsyncFileSystem

T = TypeVar("T")
R = TypeVar("R")
PARALLEL_REQUESTS = 32  # requests
_TIMEOUT = 60  # seconds
_S3_BATCH = 1000  # the most keys that one request may delete


class Version(NamedTuple):
    """The query that names a version of the object at `path`. It does not apply to that object's sidecars."""

    path: str
    query: str


class Service(ABC):
    """The operations that differ between storage services, each done through the service's fsspec file system.

    Paths are whole URLs, and are taken exactly. fsspec's bulk calls are avoided, since they would take brackets in a
    name for a pattern.
    """

    scheme: str
    package: str
    extra: str
    version_key: str  # in a URL's query
    tag_key: str  # in an object's details; its value changes when the object does

    def filesystem(self, user: str, password: str, anonymous: bool, versioned: bool) -> "AsyncFileSystem":
        """Return the service's fsspec file system, or raise UsageError if its package is not installed."""
        import fsspec

        settings = self._settings(user, password, anonymous) | ({"version_aware": True} if versioned else {})
        try:
            return fsspec.filesystem(self.scheme, use_listings_cache=False, **settings)
        except ImportError:
            raise UsageError(
                f"{self.scheme}:// needs the {self.package} package; install tiledthresh's '{self.extra}' extra: "
                f'pip install "tiledthresh[{self.extra}]"'
            ) from None

    @abstractmethod
    def _settings(self, user: str, password: str, anonymous: bool) -> dict[str, object]:
        """Return the keyword arguments for the file system."""

    def check(self, path: str, has_secrets: bool) -> None:
        """Refuse a URL that would not be taken as it was meant."""
        if has_secrets:
            raise UsageError(
                f"{path}: {self.scheme}:// takes credentials from the environment, and no query but {self.version_key}"
            )

    def translate_error(self, error: Exception) -> Exception:
        """Translate a refusal to PermissionError and absence to FileNotFoundError, neither of which is retried."""
        return error

    @abstractmethod
    def put_if(self, fs: "AsyncFileSystem", path: str, body: bytes, tag: str | None) -> bool:
        """Write atomically if the object has this tag or, with None, is absent. Return whether it was written."""

    def copy(self, fs: "AsyncFileSystem", source: str, target: str) -> None:
        fs.cp_file(source, target)

    def delete(self, fs: "AsyncFileSystem", paths: Sequence[str]) -> None:
        """Delete these objects, ignoring any that are already gone."""

        def delete_one(path: str) -> None:
            with suppress(FileNotFoundError):
                fs.rm_file(path)

        concurrently(delete_one, paths)


class S3(Service):
    """Amazon S3, and the services that speak its protocol."""

    scheme, package, extra, version_key, tag_key = "s3", "s3fs", "s3", "versionId", "ETag"

    def _settings(self, user: str, password: str, anonymous: bool) -> dict[str, object]:
        pool = {"config_kwargs": {"max_pool_connections": PARALLEL_REQUESTS}}
        return {"key": user, "secret": password, **pool} if user else {"anon": anonymous, **pool}

    def check(self, path: str, has_secrets: bool) -> None:
        """Accept every URL: it may carry keys, and a question mark may be part of a name."""

    def put_if(self, fs: "AsyncFileSystem", path: str, body: bytes, tag: str | None) -> bool:
        bucket, key = _bucket_and_key(path)
        # s3fs silently drops the arguments that its botocore does not know, and the write would then always succeed.
        if "IfMatch" not in fs.s3.meta.service_model.operation_model("PutObject").input_shape.members:
            raise UsageError(f"{path} cannot be locked with this old aiobotocore; install version 2.19 or later")
        condition = {"IfNoneMatch": "*"} if tag is None else {"IfMatch": tag}
        try:
            fs.call_s3("put_object", Bucket=bucket, Key=key, Body=body, **condition)
        except OSError as error:
            if any(word in repr(error.__cause__) for word in ("Precondition", "Conflict", "NoSuchKey")):
                return False
            raise
        return True

    def copy(self, fs: "AsyncFileSystem", source: str, target: str) -> None:
        """Copy an object in one request, where `cp_file` would first ask for its size."""
        (bucket, key), (to_bucket, to_key) = _bucket_and_key(source), _bucket_and_key(target)
        fs.call_s3("copy_object", Bucket=to_bucket, Key=to_key, CopySource={"Bucket": bucket, "Key": key})

    def delete(self, fs: "AsyncFileSystem", paths: Sequence[str]) -> None:
        """Delete in batches, and then one by one whatever is left."""
        # Deleting singly names the cause of a failure, and suits a service that takes no batches.
        left = concurrently(lambda batch: self._delete_batch(fs, batch), batches(paths, _S3_BATCH))
        super().delete(fs, [path for batch in left for path in batch])

    def _delete_batch(self, fs: "AsyncFileSystem", paths: Sequence[str]) -> Sequence[str]:
        """Delete objects in one request, and return the paths that were not deleted."""
        bucket, _ = _bucket_and_key(paths[0])
        objects = [{"Key": _bucket_and_key(path)[1]} for path in paths]
        try:
            reply = fs.call_s3("delete_objects", Bucket=bucket, Delete={"Objects": objects, "Quiet": True})
        except OSError:
            return paths
        return [f"s3://{bucket}/{failure['Key']}" for failure in reply.get("Errors", [])]


class Google(Service):
    scheme, package, extra, version_key, tag_key = "gs", "gcsfs", "gcs", "generation", "generation"

    def _settings(self, user: str, password: str, anonymous: bool) -> dict[str, object]:
        from aiohttp import ClientTimeout

        return {"requests_timeout": ClientTimeout(sock_connect=_TIMEOUT, sock_read=_TIMEOUT)}

    def translate_error(self, error: Exception) -> Exception:
        refused = getattr(error, "code", None) in (401, 403) or str(error).startswith("Forbidden")
        return PermissionError(errno.EACCES, " ".join(str(error).split())) if refused else error

    def put_if(self, fs: "AsyncFileSystem", path: str, body: bytes, tag: str | None) -> bool:
        bucket, key = _bucket_and_key(path)
        url = f"{fs.base.removesuffix('storage/v1/')}upload/storage/v1/b/{bucket}/o"
        headers = {"Content-Type": "application/octet-stream"}
        try:
            fs.call("POST", url, uploadType="media", name=key, ifGenerationMatch=tag or "0", data=body, headers=headers)
        except FileExistsError:  # gcsfs's word for a failed condition
            return False
        return True


class Azure(Service):
    scheme, package, extra, version_key, tag_key = "az", "adlfs", "azure", "versionid", "etag"

    def filesystem(self, user: str, password: str, anonymous: bool, versioned: bool) -> "AsyncFileSystem":
        try:
            return super().filesystem(user, password, anonymous, versioned)
        except UsageError:
            raise
        except ValueError:  # whose text may quote the settings
            raise UsageError(
                "az:// needs a valid AZURE_STORAGE_CONNECTION_STRING, or AZURE_STORAGE_ACCOUNT_NAME"
            ) from None

    def _settings(self, user: str, password: str, anonymous: bool) -> dict[str, object]:
        return {"connection_timeout": _TIMEOUT, "read_timeout": _TIMEOUT}

    def check(self, path: str, has_secrets: bool) -> None:
        super().check(path, has_secrets)
        if "#" in path:
            raise UsageError(f"{path}: adlfs would drop the name from '#' on; choose another name")

    def translate_error(self, error: Exception) -> Exception:
        status, text = getattr(error, "status_code", None), str(error).partition("\n")[0]
        if status in (401, 403) or type(error).__name__ == "ClientAuthenticationError":
            return PermissionError(errno.EACCES, text)
        return FileNotFoundError(errno.ENOENT, text) if status == 404 else error

    def put_if(self, fs: "AsyncFileSystem", path: str, body: bytes, tag: str | None) -> bool:
        try:
            if tag is None:
                fs.pipe_file(path, body, overwrite=False)
            else:
                fs.pipe_file(path, body, if_match=tag)
        except Exception as error:
            if isinstance(error, FileExistsError) or getattr(error, "status_code", None) == 412:
                return False
            raise
        return True

    def copy(self, fs: "AsyncFileSystem", source: str, target: str) -> None:
        """Copy an object, and wait until the copy has succeeded."""
        # `cp_file` only starts a copy, and would not tell of one that is pending or has failed.
        from fsspec.asyn import sync

        original, blob = (fs.service_client.get_blob_client(*_bucket_and_key(path)) for path in (source, target))
        status = sync(fs.loop, blob.start_copy_from_url, original.url)["copy_status"]
        deadline = time.monotonic() + _TIMEOUT
        while status == "pending" and time.monotonic() < deadline:
            time.sleep(0.2)
            status = sync(fs.loop, blob.get_blob_properties).copy.status
        if status != "success":
            raise ConnectionError(f"the copy to {target} is {status}")


SERVICES = {service.scheme: service for service in (S3(), Google(), Azure())}


def batches(items: Sequence[T], size: int) -> list[Sequence[T]]:
    """Split `items` into consecutive batches of at most `size`."""
    return [items[start : start + size] for start in range(0, len(items), size)]


def concurrently(action: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Call `action` on each item in a pool of threads, and return the results in order."""
    with ThreadPoolExecutor(PARALLEL_REQUESTS) as threads:
        return list(threads.map(action, items))


def _bucket_and_key(path: str) -> tuple[str, str]:
    """Return the bucket and the key of a URL."""
    bucket, _, key = path.partition("://")[2].partition("/")
    return bucket, key
