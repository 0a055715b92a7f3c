#!/usr/bin/env bash
# Installs /src into an image, with the extras in $1.
set -euo pipefail

# KubeRay's probes call wget, and Ray's cluster launcher calls rsync.
apt-get update
apt-get install --yes --no-install-recommends rsync wget
rm -rf /var/lib/apt/lists/*

python3 -m venv /opt/venv
# Ray's version is the one that rayjob.yaml names.
/opt/venv/bin/pip install --no-cache-dir "/src[$1]" boto3 ray==2.61.0
# A login shell, which KubeRay may use, resets PATH.
ln -s /opt/venv/bin/{cluster-pdlp,ray} /usr/local/bin/
useradd --uid 10001 --create-home solver
# For the compiled kernels. Numba reads no cache in a folder that it cannot write to.
install --directory --owner=solver /var/cache/cluster-pdlp
