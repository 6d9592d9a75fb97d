#!/bin/sh
# Usage: conda-python.sh VERSION FOLDER. Installs that Python from conda-forge in the folder.
if ! command -v micromamba >/dev/null; then
    echo "make: micromamba is needed to fetch Python $1. Install it, or name your own interpreters," \
        "as in: make test-versions OLDEST_PYTHON=python3.11 NEWEST_PYTHON=python3.14" >&2
    exit 1
fi
# micromamba takes a name without a slash for a named environment in its own folder.
case $2 in /*) folder=$2 ;; *) folder=$PWD/$2 ;; esac
micromamba create --yes --quiet --prefix "$folder" --override-channels --channel conda-forge "python=$1"
