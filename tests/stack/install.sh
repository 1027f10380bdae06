#!/bin/sh
# Usage: install.sh FOLDER. Fetches the servers that the system lacks; conda-forge's go in FOLDER.
set -eu
wanted=
if command -v initdb >/dev/null || ls /usr/lib/postgresql/*/bin/initdb >/dev/null 2>&1; then
    :
elif [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
    # Root runs it as `nobody`, who may not be able to enter FOLDER.
    apt-get update -qq
    apt-get install -y -qq --no-install-recommends -o DPkg::Lock::Timeout=300 postgresql
elif command -v micromamba >/dev/null; then
    wanted=postgresql
else
    echo "The tests need PostgreSQL. Install your system's package, or micromamba to fetch it." >&2
    exit 1
fi
command -v valkey-server >/dev/null || wanted="$wanted valkey-server"
if [ -n "$wanted" ] && command -v micromamba >/dev/null; then
    micromamba create --quiet --yes --prefix "$1" --override-channels -c conda-forge $wanted ||
        [ "$wanted" = " valkey-server" ]  # for which pip's copy can stand in
fi
