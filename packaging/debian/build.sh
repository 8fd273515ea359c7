#!/usr/bin/env bash
# Builds target/xtreenet_VERSION_ARCH.deb. Needs dpkg-dev.
#
#   packaging/debian/build.sh [a binary to package instead of building one]
set -euo pipefail
umask 022

binary=${1:+$(realpath "$1")}
cd "$(dirname "$0")/../.."
if [[ -z $binary ]]; then
    cargo build --release --locked
    binary=$PWD/target/release/xtreenet
fi
here=packaging/debian
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
root=$work/root
share=$root/usr/share

install -D --strip "$binary" "$root/usr/bin/xtreenet"
install -D -m 644 $here/xtreenet.service -t "$root/lib/systemd/system"
install -D -m 644 $here/xtreenet.yaml -t "$root/etc/xtreenet"
install -D -m 644 README.md CONTRIBUTING.md -t "$share/doc/xtreenet"
install -m 644 LICENSE "$share/doc/xtreenet/copyright"
cp -r docs configs "$share/doc/xtreenet"
"$binary" man "$share/man/man1" >/dev/null
gzip -9n "$share"/man/man1/*
for target in bash:bash-completion/completions/xtreenet zsh:zsh/vendor-completions/_xtreenet \
    fish:fish/vendor_completions.d/xtreenet.fish; do
    "$binary" completions "${target%%:*}" | install -D -m 644 /dev/stdin "$share/${target#*:}"
done

# dpkg-shlibdeps insists on a source package around it.
install -D /dev/null "$work/debian/control"
libraries=$(cd "$work" && dpkg-shlibdeps -O "$root/usr/bin/xtreenet" 2>/dev/null)
version=$("$binary" --version | cut -d' ' -f2)
architecture=$(dpkg --print-architecture)

install -D $here/{postinst,prerm,postrm} -t "$root/DEBIAN"
echo /etc/xtreenet/xtreenet.yaml >"$root/DEBIAN/conffiles"
cat >"$root/DEBIAN/control" <<CONTROL
Package: xtreenet
Version: $version
Architecture: $architecture
Maintainer: ${DEB_MAINTAINER:-The XTreeNet project}
Installed-Size: $(du -sk "$root" | cut -f1)
Depends: adduser, ca-certificates, init-system-helpers, ${libraries#*=}
Section: net
Priority: optional
Description: content router for RSS, Atom and any XML
 Producers push XML to a nearby router over HTTP. Consumers subscribe or query
 at any router of the overlay, by topic, XPath or words.
CONTROL

mkdir -p target
dpkg-deb --root-owner-group --build "$root" "target/xtreenet_${version}_$architecture.deb"
