"""Tries the package on an emulated server. Every run begins by installing it as the manual says."""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from fnmatch import fnmatch
from functools import partial
from pathlib import Path

import aggregation
import kernel
import manual
import nics
import privileges
from hardware import MODELS
from host import REPOSITORY, Failure, run
from lab import Lab

# A scenario names each step before it takes it.
Scenario = Callable[[Lab], Iterator[str]]

FIRST_RELEASE = "8c0a55a"
CACHE = Path.home() / ".cache/spanwire"


def scenarios(models: list[str]) -> dict[str, Scenario]:
    """The quick ones come first."""
    found: dict[str, Scenario] = {
        "permissions": privileges.permissions,
        "late-binding": privileges.late_binding,
        "kernel/vlan": kernel.vlan_devices,
        "kernel/bond/core": partial(kernel.bond_device, role="core"),
        "kernel/bond/attachment": partial(kernel.bond_device, role="attachment"),
        "kernel/mpls": kernel.p_router,
        "kernel/ppp": kernel.ppp,
        "lacp/core": partial(aggregation.aggregate, role="core", model="virtio"),
        "lacp/attachment": partial(aggregation.aggregate, role="attachment", model="igb"),
    }
    for workers in [1, 2]:
        found[f"nics/{workers}"] = partial(nics.try_models, models=models, workers=workers)
    # Its queues must be a power of two.
    if "vmxnet3" in models:
        found["nics/3"] = partial(nics.try_models, models=["vmxnet3"], workers=3)
    found["no-iommu"] = privileges.without_iommu
    return found


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "scripts/appliance",
        description=__doc__,
        epilog=f"Scenarios, of which nics/N has N workers: {' '.join(scenarios([*MODELS]))}. "
        "SPANWIRE_PROGRAMS names a folder of programs to package, in place of a release build.",
    )
    add = parser.add_argument
    add("patterns", nargs="*", metavar="SCENARIO", help="a name, or a pattern such as 'lacp/*'")
    add("--model", action="append", choices=MODELS, help="in nics/N, try this and not all")
    add("--package", type=Path, metavar="DEB", help="try this, and build none")
    add("--earlier", type=Path, metavar="DEB", help=f"upgrade from this, not from {FIRST_RELEASE}")
    add("--keep", action="store_true", help="leave the guest there, paused, for --lab")
    add("--lab", type=Path, metavar="FOLDER", help="use a guest that was kept")
    options = parser.parse_args()
    for pattern in options.patterns:
        if not any(
            fnmatch(name, pattern) for name in ["install", *scenarios(options.model or [*MODELS])]
        ):
            parser.error(f"no scenario matches {pattern}")
    if os.geteuid() != 0:
        parser.error("making the guest and its TAPs needs root")
    return options


def script(*command: str | Path, environment: dict[str, str] | None = None) -> str:
    """Runs one that reports its own progress and failure."""
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, env=environment)
    if done.returncode != 0:
        sys.exit(done.returncode)
    return done.stdout.strip()


def first_release() -> Path:
    folder = CACHE / FIRST_RELEASE
    if not any(folder.glob("*.deb")):
        own = ["SPANWIRE_PROGRAMS", "CARGO_TARGET_DIR"]
        environment = {name: value for name, value in os.environ.items() if name not in own}
        with tempfile.TemporaryDirectory() as source:
            script("git", "-C", REPOSITORY, "archive", "-o", f"{source}/all.tar", FIRST_RELEASE)
            run("tar", "-C", source, "-xf", f"{source}/all.tar")
            script(f"{source}/scripts/package", folder, environment=environment)
    return next(folder.glob("*.deb"))


def play(lab: Lab, name: str, scenario: Scenario) -> bool:
    began = time.monotonic()
    print(f"{name}:", end=" ", flush=True)
    try:
        if lab.guest.is_running:
            lab.guest.monitor("cont")
        else:
            lab.guest.boot()
        if scenario is not manual.install:
            lab.tidy()
        for step in scenario(lab):
            print(step, end=", ", flush=True)
    except Failure as failure:
        print(f"FAILED\n{failure}", flush=True)
        with suppress(Failure):
            print(lab.appliance.report(), flush=True)
        return False
    print(f"ok ({time.monotonic() - began:.0f} s)", flush=True)
    return True


def main() -> int:
    options = parse_arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    script(REPOSITORY / "scripts/setup", "appliance")
    package = options.package or Path(script(REPOSITORY / "scripts/package"))
    earlier = options.earlier or first_release()

    began = time.monotonic()
    lab = Lab(options.lab or Path(tempfile.mkdtemp(prefix="spanwire-")))
    results = []
    try:
        lab.supply(package, earlier)
        if not options.lab:
            script(Path(__file__).with_name("image"), CACHE / "guest", package, earlier)
            lab.build(CACHE / "guest")
            results.append(play(lab, "install", manual.install))
        if all(results):
            for name, scenario in scenarios(options.model or [*MODELS]).items():
                if any(fnmatch(name, pattern) for pattern in options.patterns or ["*"]):
                    results.append(play(lab, name, scenario))
    except Failure as failure:
        print(f"The lab could not be made: {failure}")
        results.append(False)
    finally:
        lab.stop_remotes()
        if options.keep and lab.guest.is_running:
            lab.guest.monitor("stop")
            print(f"The guest is paused. Go on, or end it, with --lab {lab.folder}")
        else:
            lab.dismantle()
    print(f"{time.monotonic() - began:.0f} s")
    print(f"{results.count(True)} passed, {results.count(False)} failed")
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
