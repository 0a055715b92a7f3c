#!/usr/bin/env bash
# Installs /src into an image, with the extras in $1.
# Kernels are not compiled here: they are for the processor that runs them.
set -euo pipefail

# KubeRay's probes call wget, and Ray's cluster launcher calls rsync.
apt-get update
apt-get install --yes --no-install-recommends rsync wget
rm -rf /var/lib/apt/lists/*

python3 -m venv /opt/venv
/opt/venv/bin/pip install --no-cache-dir "/src[$1]" boto3
# A login shell, which KubeRay may use, resets PATH.
ln -s /opt/venv/bin/{cluster-pdlp,ray} /usr/local/bin/
useradd --uid 10001 --create-home solver
