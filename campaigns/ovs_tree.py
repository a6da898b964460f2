"""An Open vSwitch source tree of a script's own, outside the checkout."""

import os
import shutil
import subprocess
import sys

from pazz.locations import shipped
from pazz.switches.ovs_build import CONFIGURE_FLAGS, backports
from pazz.switches.ovs_source import unpack_source

PATCHES = sorted((shipped("ovs-fork") / "patches").glob("*.patch"))
JOBS = f"-j{len(os.sched_getaffinity(0))}"


class Tree:
    def __init__(self, folder):
        self.folder = folder
        self.log = folder.with_name(f"{folder.name}.log")

    def unpack(self):
        shutil.rmtree(self.folder, ignore_errors=True)
        unpack_source(self.folder)
        self.log.write_text("")
        for patch in backports():
            self.apply(patch)

    def apply(self, patch):
        self.run("patch", "-p1", "--batch", "--forward", "-i", str(patch))

    def configure(self, *flags):
        """With the fork's own flags, unless `flags` overrides them."""
        self.run("autoreconf", "--install", "--force")
        self.run("./configure", "--enable-Werror", *CONFIGURE_FLAGS, *flags)
        (self.folder / "generated.mk").write_text("include Makefile\ngenerated: $(BUILT_SOURCES)\n")

    def make(self, *targets):
        self.run("make", JOBS, "-f", "generated.mk", "generated")
        self.run("make", JOBS, *targets)

    def run(self, *command):
        with self.log.open("a") as log:
            done = subprocess.run(
                command, cwd=self.folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        if done.returncode:
            sys.exit(f"{' '.join(command)} failed; see {self.log}")
