"""A path or URL, and the few things done with one. Credentials never leave this package as text."""

import os
import re
from urllib.parse import unquote, urlsplit

from tiledthresh.errors import UsageError
from tiledthresh.location.local import Local, writing
from tiledthresh.location.remote import S3_KEYS, Remote, redact

__all__ = ["Local", "Location", "Remote", "locate", "redact", "writing"]

Location = Local | Remote
_URL = re.compile(r"(?P<scheme>[a-zA-Z][a-zA-Z0-9+.-]+)://(?:(?P<user>[^/?]*)@)?(?P<rest>[^?]*)(?P<query>\?.*)?", re.S)


def locate(target: str | os.PathLike[str]) -> Location:
    text = os.fspath(target)
    text = S3_KEYS.sub(lambda found: f"{found[1]}{found[2].replace('/', '%2F')}@", text)
    url = _URL.fullmatch(text)
    if url is None:
        return Local(os.path.abspath(os.path.expanduser(text)))
    scheme = url["scheme"].lower()
    if scheme == "file":
        return Local(os.path.abspath(unquote(urlsplit(text).path)))
    if scheme not in ("http", "https", "s3"):
        raise UsageError(f"{redact(text)}: only paths and http, https and s3 URLs are supported")
    return Remote(f"{scheme}://{url['rest'].rstrip('/')}", url["user"] or "", url["query"] or "")
