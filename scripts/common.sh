# Shared by the scripts beside it.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
PATH=${CARGO_HOME:-$HOME/.cargo}/bin:$PATH:/usr/sbin:/sbin
target=$(cd "$root" && realpath -m "${CARGO_TARGET_DIR:-target}")

# Runs a command with the right to make network namespaces, which needs no root.
with_namespaces() {
    if [[ $EUID == 0 ]]; then "$@"; else unshare --map-root-user --net --mount "$@"; fi
}

# Builds the optimised programs, unless SPANWIRE_PROGRAMS names a folder that already has them.
build_release() {
    if [[ -z ${SPANWIRE_PROGRAMS:-} || $# -gt 0 ]]; then
        (cd "$root" && cargo build --release --locked --workspace "$@")
    fi
    export SPANWIRE_PROGRAMS=${SPANWIRE_PROGRAMS:-$target/release}
}
