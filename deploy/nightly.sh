#!/usr/bin/env bash
# nightly.sh INPUT JOBS NAME [FLAG...]
# Solves INPUT into JOBS/NAME, from the latest optimum under JOBS if the two problems' lines match,
# by their names or else by position. Job names must sort by time, as dates do. Running it again
# resumes the job.
set -euo pipefail
input=$1 jobs=$2 name=$3
shift 3

previous=$(python3 - "$jobs" "$name" <<'PYTHON'
import json
import subprocess
import sys

jobs, name = sys.argv[1:]
listed = subprocess.run(["cluster-pdlp", "status", jobs, "--json"], stdout=subprocess.PIPE)
earlier = [
    job["folder"]
    for job in json.loads(listed.stdout or "{}").get("jobs", [])
    if job["status"] == "optimal" and job["folder"].rpartition("/")[2] < name
]
print(max(earlier, default=""))
PYTHON
)

if [[ $previous ]]; then
    cluster-pdlp solve "$input" --out "$jobs/$name" --warm-start "$previous" "$@" &
    solver=$!
    trap 'kill -TERM "$solver"' TERM INT
    status=0
    wait "$solver" || status=$?
    while kill -0 "$solver" 2>/dev/null; do # a signal ended the wait, not the solver
        status=0
        wait "$solver" || status=$?
    done
    # Exit code 2 is for bad input, which a warm start is if too few of its lines match.
    ((status == 2)) || exit "$status"
    echo "trying again without the warm start" >&2
fi
exec cluster-pdlp solve "$input" --out "$jobs/$name" "$@"
