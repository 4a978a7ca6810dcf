"""Reading and writing files in the same way on a disk, on an HTTP server and in a bucket.

`locate` turns a path or URL into a `Location`, which is a `Local` (local.py) or a `Remote` (remote.py). The two have
the same methods. A `Remote` makes its requests through http.py or buckets.py, and avoids repeating them with
request_cache.py and temporary_copies.py. range_file.py presents byte ranges as a file, and overlap.py tells whether one
location lies in another.

Credentials never leave this package as text: a location prints without them, and `redact` removes them from messages.
"""

import os
import re
from urllib.parse import unquote, urlsplit

from tiledthresh.errors import UsageError
from tiledthresh.storage.buckets import SERVICES, Service, Version
from tiledthresh.storage.local import Local, reporting_write_errors
from tiledthresh.storage.remote import S3_KEYS, Remote, redact

__all__ = ["Local", "Location", "Remote", "locate", "redact", "reporting_write_errors"]

Location = Local | Remote
_URL = re.compile(r"(?P<scheme>[a-zA-Z][a-zA-Z0-9+.-]+)://(?:(?P<user>[^/?]*)@)?(?P<rest>[^?]*)(?P<query>\?.*)?", re.S)


def locate(target: str | os.PathLike[str]) -> Location:
    """Return the location of a path or URL, without touching it. Raises UsageError for an unsupported URL."""
    text = os.fspath(target)
    text = S3_KEYS.sub(lambda found: f"{found[1]}{found[2].replace('/', '%2F')}@", text)
    url = _URL.fullmatch(text)
    if url is None:
        return Local(os.path.abspath(os.path.expanduser(text)))
    scheme = url["scheme"].lower()
    if scheme == "file":
        return Local(os.path.abspath(unquote(urlsplit(text).path)))
    if scheme not in ("http", "https", *SERVICES):
        raise UsageError(f"{redact(text)}: only paths and http, https, s3, gs and az URLs are supported")
    path, user, query = f"{scheme}://{url['rest'].rstrip('/')}", url["user"] or "", url["query"] or ""
    return _in_bucket(SERVICES[scheme], path, user, query) if scheme in SERVICES else Remote(path, user, query)


def _in_bucket(service: Service, path: str, user: str, query: str) -> Remote:
    """Return the location of an object in a bucket, whose query may name a version."""
    named = re.fullmatch(rf"(?i)\?{service.version_key}=([^&]+)", query)
    service.check(path, bool(user or (query and not named)))
    if named:
        return Remote(path, user, "", Version(path, f"?{service.version_key}={unquote(named[1])}"))
    if f"{service.version_key}=".lower() in query.lower():
        raise UsageError(f"{path}: a version is named by ?{service.version_key}=ID, with nothing else in the query")
    return Remote(path, user, query)
