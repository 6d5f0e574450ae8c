#!/bin/bash
# Prints the oldest glibc on which the programs named can run. Fails if that is newer than the hosts
# have that packages are for: 2.35, as on Ubuntu 22.04 and JetPack 6, or else $HOSTS_LIBC.
#
#     systemd/debian/needed-libc.sh PROGRAM...
set -euo pipefail

limit=${HOSTS_LIBC:-2.35}
needed=$(readelf --version-info --wide "$@" | grep -v 'Flags: WEAK' |
    grep -o 'Name: GLIBC_[0-9.]\+' | cut -d_ -f2 | sort -V | tail -n 1)

if [[ $(printf '%s\n' "$limit" "$needed" | sort -V | tail -n 1) != "$limit" ]]; then
    cat >&2 <<MESSAGE
the programs need glibc $needed, because they were linked against this machine's C library, so the
package would not install on a host with $limit. Ubuntu 22.04 and JetPack 6 have 2.35, Debian 12 has 2.36
hint: build on Debian 12, or in a container of it. If all your hosts are newer, set HOSTS_LIBC=$needed
MESSAGE
    exit 2
fi
echo "$needed"
