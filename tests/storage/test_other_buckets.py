"""gs:// and az://, on stand-ins for gcsfs and adlfs that keep objects in memory and honour conditions."""

from itertools import count
from types import SimpleNamespace

import fsspec
import numpy as np
import pytest
from fsspec.asyn import get_loop

import tiledthresh as tt
from tests.helpers import mask_of, picture
from tiledthresh.storage import locate
from tiledthresh.write.locks import Lease

VALUES = picture((48, 64))


class Store(fsspec.AbstractFileSystem):
    protocol, cachable, base = ("gs", "az"), False, "/storage/v1/"

    def __init__(self):
        super().__init__()
        self.objects, self.tags, self.numbers, self.loop = {}, {}, count(1), get_loop()
        self.service_client = SimpleNamespace(get_blob_client=self.blob)

    def ls(self, path, detail=True, **_):
        path, found = self._strip_protocol(path), {}
        for key, data in self.objects.copy().items():
            if key == path or key.startswith(f"{path}/"):
                name = "/".join(key.split("/")[: path.count("/") + 2])
                tags = dict.fromkeys(("generation", "etag"), self.tags[key])
                found[name] = {"name": name, "size": len(data), "type": "file" if name == key else "directory", **tags}
        return list(found.values() if detail else found)

    def cat_file(self, path, start=None, end=None):
        if self._strip_protocol(path) not in self.objects:
            raise FileNotFoundError(path)
        return self.objects[self._strip_protocol(path)][start:end]

    def pipe_file(self, path, value, overwrite=True, if_match=None, **_):
        key = self._strip_protocol(path)
        if (key in self.objects and not overwrite) or if_match not in (None, self.tags.get(key)):
            raise FileExistsError(path)
        self.tags[key], self.objects[key] = str(next(self.numbers)), value

    def rm_file(self, path):
        self.objects.pop(self._strip_protocol(path), None)

    def cp_file(self, source, target):
        self.pipe_file(target, self.cat_file(source))

    def call(self, method, url, name, ifGenerationMatch, data, **_):
        condition = {"overwrite": False} if ifGenerationMatch == "0" else {"if_match": ifGenerationMatch}
        self.pipe_file(f"{url.split('/')[-2]}/{name}", data, **condition)

    def blob(self, container, key):
        async def start_copy_from_url(source):
            self.cp_file(source, f"{container}/{key}")
            return {"copy_status": "success"}

        return SimpleNamespace(url=f"{container}/{key}", start_copy_from_url=start_copy_from_url)


@pytest.fixture
def store(monkeypatch):
    store = Store()
    monkeypatch.setattr(fsspec, "filesystem", lambda *_, **__: store)
    return store


@pytest.mark.parametrize("scheme", ["gs", "az"])
def test_a_mask_is_written_replaced_and_read(scheme, store):
    tt.run(VALUES[::-1], url := f"{scheme}://bucket/mask.zarr", zarr_format=3)
    with pytest.raises(tt.UsageError, match="already exists"):
        tt.run(VALUES, url)
    tt.run(VALUES, url, overwrite=True)
    np.testing.assert_array_equal(tt.open(url).data, mask_of(VALUES))
    assert all(key.startswith("bucket/mask.zarr/") and "zarr.json" not in key for key in store.objects)


@pytest.mark.parametrize("scheme", ["gs", "az"])
def test_a_living_lease_keeps_a_run_out_and_an_expired_one_does_not(scheme, store):
    url, folder = f"{scheme}://bucket/mask.zarr", locate(f"{scheme}://bucket/.mask.zarr.partial")
    lease = Lease(folder, locate(url))
    with pytest.raises(tt.UsageError, match="another run"):
        tt.run(VALUES, url)
    lease.release()
    folder.write("lock", b'{"host": "elsewhere", "pid": 1, "run": "other", "renewed": 0}')
    tt.run(VALUES, url)
    assert not folder.exists()
