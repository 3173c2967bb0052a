# Sourced by the other tools: keeps .venv in step with pyproject.toml and constraints.txt.
root=$(cd "$(dirname "$0")/.." && pwd)
venv=${STREAMER_VENV:-$root/.venv}

# install [EXTRA]
install() {
    stamp=$venv/.installed${1:+-$1}
    wanted=$(cat "$root/pyproject.toml" "$root/constraints.txt" | cksum)$root
    [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ] && return
    if [ ! -x "$venv/bin/pip" ]; then
        python=${PYTHON:-python3}
        "$python" "$root/tools/supported.py" || exit
        "$python" -m venv "$venv" || fail "cannot make a venv; on Debian, install python3-venv"
    fi
    echo "installing into $venv" >&2
    # Compiling a library would take hours, and then fail. One of the tests' own has no wheel.
    if [ "${1:-}" = dev ]; then wheels=--prefer-binary; else wheels=--only-binary=:all:; fi
    "$venv/bin/pip" install --quiet --disable-pip-version-check "$wheels" \
        --constraint "$root/constraints.txt" --editable "$root${1:+[$1]}" >&2
    echo "$wanted" > "$stamp"
}

install_for_tests() {
    # The service runs on the system's own Python, which is also quicker than one that was built by hand.
    (install_debian python3-venv)
    if [ -z "${PYTHON:-}" ] && { /usr/bin/python3 "$root/tools/supported.py" && /usr/bin/python3 -c 'import ensurepip'; } 2>/dev/null; then
        PYTHON=/usr/bin/python3
    fi
    install_debian chromium-headless-shell ffmpeg fontconfig git iproute2 mbpoll mosquitto mosquitto-clients opencv-doc \
        openssl prometheus systemd libnginx-mod-rtmp libfaketime libgs-common libsrt1.5-gnutls libtiff-tools python3-gi \
        gir1.2-gst-rtsp-server-1.0 gstreamer1.0-libav gstreamer1.0-plugins-bad gstreamer1.0-plugins-base \
        gstreamer1.0-plugins-good gstreamer1.0-plugins-ugly gstreamer1.0-tools &
    debian=$!
    install dev
    wait $debian
}

# run_tests [PYTEST-ARGUMENT...]
run_tests() {
    "$venv/bin/streamer" warmup
    # Many tests only wait, so there are three times as many processes as a small machine has cores.
    exec "$venv/bin/python" -m pytest --numprocesses 6 --dist loadfile --no-loadscope-reorder "$@"
}

# Installs those of the packages that are missing, where that needs no password.
install_debian() {
    command -v apt-get > /dev/null || return 0
    missing=
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing="$missing $package"
    done
    [ -n "$missing" ] || return 0
    as_root=
    [ "$(id -u)" = 0 ] || as_root="sudo -n"
    if ! $as_root true 2>/dev/null; then
        echo "what needs these packages will be skipped: sudo apt-get install$missing" >&2
        return 0
    fi
    echo "installing$missing" >&2
    $as_root apt-get update -qq
    # The tests start their own servers, so those that come with these packages are kept from starting.
    policy=/usr/sbin/policy-rc.d
    if [ ! -e $policy ]; then
        trap '$as_root rm -f $policy' EXIT
        printf '#!/bin/sh\nexit 101\n' | $as_root tee $policy > /dev/null
        $as_root chmod +x $policy
        made_policy=yes
    fi
    # shellcheck disable=SC2086
    $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $missing > /dev/null
    [ -z "${made_policy:-}" ] || $as_root rm -f $policy
}

fail() {
    echo "error: $1" >&2
    exit 1
}
