#!/bin/sh
# Unpacks the ngspice of Debian's backports into a folder, beside the installed one, and prints the
# settings that select it:    eval "$(sh scripts/unpack_ngspice.sh build/ngspice)"
set -eu

mkdir -p "$1/lists/partial" "$1/cache/archives/partial" "$1/sources"
cd "$1"
if [ ! -x usr/bin/ngspice ]; then
    release=$(. /etc/os-release && echo "$VERSION_CODENAME")
    # shellcheck disable=SC2016
    mirror=$(apt-get indextargets --no-release-info --format '$(REPO_URI)' "Release: $release" | head -n 1)
    keyring=/usr/share/keyrings/debian-archive-keyring.gpg
    echo "deb [signed-by=$keyring] $mirror $release-backports main" >backports.list
    apt() {
        apt-get -qq -o "Dir::Etc::SourceList=$PWD/backports.list" -o "Dir::Etc::SourceParts=$PWD/sources" \
            -o "Dir::State::Lists=$PWD/lists" -o "Dir::Cache=$PWD/cache" -o APT::Sandbox::User= "$@" >&2
    }
    apt update
    apt download "ngspice/$release-backports" "libngspice0/$release-backports"
    for package in ./*.deb; do dpkg -x "$package" .; done
    # Its start-up script must load its own code models, not those of the installed version.
    sed -i "s| /usr/lib/| $PWD/usr/lib/|" usr/share/ngspice/scripts/spinit
fi
echo "export SPICEYIELD_NGSPICE='$PWD/usr/bin/ngspice'"
echo "export SPICEYIELD_LIBNGSPICE='$(echo "$PWD"/usr/lib/*/libngspice.so.0)'"
echo "export SPICE_SCRIPTS='$PWD/usr/share/ngspice/scripts'"
