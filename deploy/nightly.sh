#!/usr/bin/env bash
# nightly.sh INPUT JOBS NAME [FLAG...]
# Solves INPUT into JOBS/NAME, from the latest optimum under JOBS if there is one of the same size.
# Names must sort by time, as dates do. Running it again resumes the job.
set -euo pipefail
input=$1 jobs=$2 name=$3
shift 3

previous=$(python3 - "$input" "$jobs" "$name" <<'PYTHON'
import json
import subprocess
import sys


def ask(*command):
    done = subprocess.run(["cluster-pdlp", *command, "--json"], stdout=subprocess.PIPE)
    return json.loads(done.stdout or "{}")


source, jobs, name = sys.argv[1:]
earlier = [
    job
    for job in ask("status", jobs).get("jobs", [])
    if job["status"] == "optimal" and job["folder"].rpartition("/")[2] < name
]
if earlier:
    latest, today = max(earlier, key=lambda job: job["folder"]), ask("inspect", source)
    if (latest["rows"], latest["columns"]) == (today.get("rows"), today.get("columns")):
        print(latest["folder"])
PYTHON
)

exec cluster-pdlp solve "$input" --out "$jobs/$name" ${previous:+--warm-start "$previous"} "$@"
