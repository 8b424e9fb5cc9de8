"""Three public data files that the project cannot ship, fetched once and verified."""

import hashlib
import http.client
import os
import urllib.request
from dataclasses import dataclass
from pathlib import Path

from zerovar.errors import ZerovarError
from zerovar.files.atomic import write_files
from zerovar.files.cache import cache_folder

_HOST = "https://raw.githubusercontent.com"
_TIMEOUT = 15
_MAX_BYTES = 2**20


@dataclass(frozen=True)
class Download:
    folder: str  # below the host
    name: str
    sha256: str

    @property
    def url(self) -> str:
        return f"{os.environ.get('ZEROVAR_DATA_URL', _HOST).rstrip('/')}/{self.folder}/{self.name}"

    def find(self) -> Path | None:
        """A verified copy in the folder that ZEROVAR_DATA names, or else in the cache."""
        if folder := os.environ.get("ZEROVAR_DATA"):
            own = Path(folder).absolute() / self.name
            if own.is_file() and not self._matches(own.read_bytes()):
                raise ZerovarError(
                    f"{own} does not have the checksum {self.sha256}. Get it again from {self.url}"
                )
            if own.is_file():
                return own
        cached = cache_folder() / "data" / self.name
        return cached if cached.is_file() and self._matches(cached.read_bytes()) else None

    def fetch(self) -> Path:
        if found := self.find():
            return found
        try:
            with urllib.request.urlopen(self.url, timeout=_TIMEOUT) as response:
                content = response.read(_MAX_BYTES)
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise ZerovarError(f"the download failed ({getattr(error, 'reason', error)})") from None
        if not self._matches(content):
            raise ZerovarError("the download has the wrong checksum")
        path = cache_folder() / "data" / self.name
        write_files({path: content})
        return path

    def _matches(self, content: bytes) -> bool:
        return hashlib.sha256(content).hexdigest() == self.sha256


DOWNLOADS = {
    download.name: download
    for download in (
        Download(
            "hrue/r-inla/3973ce5e00819e0f5ea1c09fb7c99c4b49b7b817/r-inla.org/examples/tokyo",
            "Tokyo.txt",
            "11223c711b137591b63f1338ce18b54f5343192c2f7b6bd4485c8e7ed2ce0274",
        ),
        Download(
            "cran/Nmix/22a27ea53cc5a71d185a6d7804630f529c9d51ef/data",
            "enz.rda",
            "485f6bd55aa3f1c400991c83b463132be9a8237afa1230f1251c6da261561eb4",
        ),
        Download(
            "cran/turboEM/7e6f92d51047e8016842946293e327e5ba9d8a1e/data",
            "implants.RData",
            "996e479837f378a213662c273a18860022f1956d8b39666e2d7bf008ace68d69",
        ),
    )
}
