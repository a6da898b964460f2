"""PAZZ's evaluation: `snakemake --config profile=smoke|quick|paper|FILE.yaml [part=NAME]`."""

import platform
import sys

from snakemake.utils import min_version

if platform.system() == "Windows":
    print("pazz: on Windows, clone PAZZ inside WSL 2 and run ./reproduce there", file=sys.stderr)
    sys.exit(2)

min_version("9.0")


include: "workflows/common.smk"


rule all:
    input:
        final_outputs,
    message:
        "Done"


include: "workflows/evaluation.smk"


onstart:
    start_run()


onsuccess:
    OUTCOME.succeed()


onerror:
    OUTCOME.fail()
