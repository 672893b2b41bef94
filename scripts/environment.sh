# Sourced by the other scripts. `prepare [EXTRA]` makes the clone's own environment in .venv and
# installs the package into it, again only when pyproject.toml has changed.
root=$(CDPATH= cd -- "$(dirname -- "$0")/.." && pwd)
bin="$root/.venv/bin"

prepare() {
    stamp="$root/.venv/installed-${1:-core}"
    wanted="$root $(cksum <"$root/pyproject.toml")"
    for done_before in "$stamp" "$root/.venv/installed-dev"; do
        [ -x "$bin/python" ] && [ "$(cat "$done_before" 2>/dev/null)" = "$wanted" ] && return
    done
    if ! "$bin/python" -m pip --version >/dev/null 2>&1; then
        "$(find_python)" -m venv --clear "$root/.venv"
    fi
    echo "Installing toothfish-mse${1:+[$1]} into .venv. This happens once." >&2
    "$bin/python" -m pip install --quiet --disable-pip-version-check -e "$root${1:+[$1]}" >&2
    # pip compiles what it copies, but not a clone. Some machines forbid Python to do so on import.
    "$bin/python" -m compileall -q "$root/mse" "$root/operating_models" "$root/procedures" >&2 || :
    echo "$wanted" >"$stamp"
}

find_python() {
    for python in python3 python python3.14 python3.13 python3.12 python3.11; do
        if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$python"
            return
        fi
    done
    echo "error: Python 3.11 or later is needed, and none is on the PATH." >&2
    echo false
}
