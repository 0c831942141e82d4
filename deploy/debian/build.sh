#!/usr/bin/env bash
# Builds the Debian package, and prints its path. It needs dpkg-dev.
#
# Optional environment variables:
#   BINARY    An existing knomes binary to package. By default, a release build is made.
#   OUTPUT    The folder for the package. The default is target/debian.
#   REVISION  The Debian revision of the package. The default is 1.
set -euo pipefail
output=$(realpath -m "${OUTPUT:-$(dirname "$0")/../../target/debian}")
binary=${BINARY:+$(realpath "$BINARY")}
cd "$(dirname "$0")/../.."
umask 022

if [ -z "$binary" ]; then
  cargo build --release --locked --package knomes >&2
  binary=$(realpath "${CARGO_TARGET_DIR:-target}/release/knomes")
fi
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/debian/knomes
doc=usr/share/doc/knomes

# Writes standard input to the given path inside the package.
put() { install -D -m 644 /dev/stdin "$root/$1"; }

install -D --strip "$binary" "$root/usr/bin/knomes"
put lib/systemd/system/knomes.service <systemd/knomes.service
put etc/knomes/knomes.toml <deploy/knomes.toml
put etc/knomes/rules/example.rbl <rules/examples/pumps/pumps.rbl
"$binary" man | gzip -9n | put usr/share/man/man1/knomes.1.gz
"$binary" completions bash | put usr/share/bash-completion/completions/knomes
"$binary" completions zsh | put usr/share/zsh/vendor-completions/_knomes
"$binary" completions fish | put usr/share/fish/vendor_completions.d/knomes.fish
put $doc/copyright <deploy/debian/copyright
# These files keep their relative paths, so that the links in the manual work.
find ARCHITECTURE.md CONTRIBUTING.md README.md SECURITY.md LICENSE-MIT docs rules/examples rules/library deploy -type f -not -path 'deploy/debian/*' |
  while read -r file; do put "$doc/$file" <"$file"; done

install -D -t "$root/DEBIAN" deploy/debian/{postinst,prerm,postrm}
(cd "$root" && find etc -type f -printf '/%p\n' | sort) | put DEBIAN/conffiles
(cd "$root" && find lib usr -type f -exec md5sum {} + | sort -k 2) | put DEBIAN/md5sums
echo 'Source: knomes' >"$work/debian/control"
libraries=$(cd "$work" && dpkg-shlibdeps -O "$root/usr/bin/knomes")
version=$("$binary" --version)
put DEBIAN/control <<CONTROL
Package: knomes
Version: ${version#knomes }-${REVISION:-1}
Architecture: $(dpkg --print-architecture)
Installed-Size: $(du -sk "$root" | cut -f 1)
Depends: ${libraries#shlibs:Depends=}
$(cat deploy/debian/control)
CONTROL

package=$output/knomes_${version#knomes }-${REVISION:-1}_$(dpkg --print-architecture).deb
mkdir -p "$output"
dpkg-deb --root-owner-group -Zgzip -z6 --build "$root" "$package" >&2
echo "$package"
