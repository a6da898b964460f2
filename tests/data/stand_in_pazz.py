"""Stands in for `pazz` in the tests of the workflow's plumbing. It notes each step in ./steps."""

import json
import os
import sys
import time
from pathlib import Path

if sys.argv[1] == "doctor":
    tun = {"name": "tun device", "met": not Path("no-tun").exists(), "detail": "closed to you"}
    print(json.dumps({"prerequisites": [tun]}))
    sys.exit()

step, output = sys.argv[2], Path(sys.argv[-1])
name = output.stem if step == "job" else step
with open("steps", "a") as steps:
    print("begin", name, file=steps)
if Path(f"hang-{name}").exists():
    Path("hanging.new").write_text(str(os.getpid()))
    os.rename("hanging.new", "hanging")
    time.sleep(120)
if Path(f"fail-{name}").exists():
    sys.exit("pazz: the switch did not start")

if step == "plan":
    job = {"topology": "grid4", "sealed": True}
    jobs = {"trial1": job, "trial2": job}
    if Path("with-overhead").exists():
        jobs["trial3"] = {"topology": None, "experiment": "overhead", "sealed": True}
    output.write_text(json.dumps({"jobs": jobs}))
elif step in ("calibrate", "job"):
    time.sleep(0.3)  # Long enough for a second one to overlap, if it were let.
    output.write_text("{}")
else:
    output.mkdir()
    (output / "summary.txt").write_text("Detected every fault.\n")
with open("steps", "a") as steps:
    print("end", name, file=steps)
