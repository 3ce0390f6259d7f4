#!/bin/sh
# Installs ngspice and its shared library with the system's package manager, if either is missing.
set -eu

has() { command -v "$1" >/dev/null 2>&1; }

has_library() {
    [ -n "${SPICEYIELD_LIBNGSPICE:-}" ] ||
        "${PYTHON:-python3}" -c 'import ctypes; ctypes.CDLL("libngspice.so.0")' 2>/dev/null ||
        [ -e /opt/homebrew/lib/libngspice.dylib ] || [ -e /usr/local/lib/libngspice.dylib ]
}

if has "${SPICEYIELD_NGSPICE:-ngspice}" && has_library; then exit 0; fi

if has apt-get; then
    install="apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends ngspice libngspice0"
elif has dnf; then
    install="dnf install -y ngspice libngspice"
elif has pacman; then
    install="pacman -S --needed --noconfirm ngspice"
elif has brew; then
    install="brew install ngspice libngspice"
else
    echo "ngspice 39 or later and its shared library are needed, and no known package manager is here." >&2
    echo "Install them, or name them in SPICEYIELD_NGSPICE and SPICEYIELD_LIBNGSPICE." >&2
    exit 1
fi

echo "ngspice or its library is missing. Installing with: $install"
if [ "$(id -u)" = 0 ] || [ "${install%% *}" = brew ]; then
    sh -c "$install" && exit 0
elif has sudo; then
    sudo sh -c "$install" && exit 0
fi
echo "That could not be done from here. Have an administrator run: $install" >&2
exit 1
