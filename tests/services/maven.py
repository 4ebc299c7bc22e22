"""Java libraries, resolved by Maven once and kept in the user's cache."""

import fcntl
import os
import shutil
import subprocess
from pathlib import Path

from tests.services import NotAvailableError

_POM = """<project><modelVersion>4.0.0</modelVersion>
<groupId>vetowatch</groupId><artifactId>jars</artifactId><version>1</version>
<dependencies>{}</dependencies></project>"""
_DEPENDENCY = "<dependency><groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version></dependency>"


def jars(name, *artifacts):
    """The folder that has these, as group:artifact:version, and all that they need."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "vetowatch" / name
    needed = ["java"] + ([] if (cache / "jars").is_dir() else ["mvn"])
    if missing := [tool for tool in needed if not shutil.which(tool)]:
        raise NotAvailableError(f"{name} cannot be started here without {' and '.join(missing)}.")
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (cache / "jars").is_dir():
            wanted = (*artifacts, "org.slf4j:slf4j-simple:1.7.36")
            (cache / "pom.xml").write_text(_POM.format("".join(_DEPENDENCY.format(*own.split(":")) for own in wanted)))
            command = ["mvn", "-q", "-B", "dependency:copy-dependencies", "-DoutputDirectory=partial"]
            done = subprocess.run(command, cwd=cache, capture_output=True, text=True)
            if done.returncode:
                raise NotAvailableError(f"Maven could not fetch {name}:\n{done.stdout[-2000:]}")
            (cache / "partial").rename(cache / "jars")
    return cache / "jars"
