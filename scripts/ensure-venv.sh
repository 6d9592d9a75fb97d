#!/bin/sh
# Usage: ensure-venv.sh PYTHON FOLDER [exactly]
# Keeps a working virtual environment, and replaces any other. With `exactly`, it also replaces one
# whose Python has another version than PYTHON.
python=$1 venv=$2 exactly=$3
recent='import sys; sys.exit(sys.version_info < (3, 11))'

fail() {
    echo "make: $1" >&2
    exit 1
}

has_the_version() {
    [ -z "$exactly" ] || [ "$("$venv/bin/python" --version)" = "$($python --version 2>&1)" ]
}

# pip's own script stops working when the folder is moved, or was left half made.
if [ -f "$venv/pyvenv.cfg" ] && "$venv/bin/python" -c "$recent" 2>/dev/null &&
    "$venv/bin/pip" --version >/dev/null 2>&1 && has_the_version; then
    exit 0
fi
if ! $python -c "$recent" 2>/dev/null; then
    found=$($python --version 2>&1) || found="not there"
    fail "goia-env needs Python 3.11 or later, but $python is $found. Name another, as in: make PYTHON=python3.12"
fi
if [ -d "$venv" ] && [ ! -f "$venv/pyvenv.cfg" ] &&
    ls "$venv" | grep -qvxE 'bin|include|lib|lib64|share'; then
    fail "$venv holds files that are not a virtual environment's. Name another folder, as in: make VENV=.venv"
fi
echo "Making a new virtual environment in $venv"
$python -m venv --clear "$venv" ||
    fail "$python cannot make a virtual environment. On Debian and Ubuntu, install python3-venv."
