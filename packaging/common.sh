# shellcheck shell=sh
# Shared by the scripts that make packages. They set $root, the top of the checkout.
: "${root:?}"

# shellcheck disable=SC2034
version=$(sed -n 's/^version = "\(.*\)"/\1/p' "$root/Cargo.toml" | head -n 1)
out=${PORCH_OUT:-$root/target/packages}
targets=${CARGO_TARGET_DIR:-$root/target}
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
umask 022
mkdir -p "$out"

fail() {
    echo "$0: $*" >&2
    exit 1
}

# build TARGET [CARGO-OPTION...]: builds the programs, unless $PORCH_BINARIES is a folder that has them.
build() {
    binaries=${PORCH_BINARIES:-}
    [ -z "$binaries" ] || return 0
    profile=${PORCH_PROFILE:-release}
    binaries=$targets/$1/$profile
    [ "$profile" != dev ] || binaries=$targets/$1/debug
    [ "$(uname -m)" = aarch64 ] || export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
    "$root/packaging/cross" build "$@" --profile "$profile"
}

# build_with_manuals TARGET: the same, and finds programs that can print their manual pages here.
build_with_manuals() {
    emulator=
    processor=${1%%-*}
    if [ "$(uname -s)" = Linux ] && [ "$processor" != "$(uname -m)" ] && [ "${1#*-linux-}" != "$1" ]; then
        emulator="qemu-${processor%v7}"
        command -v "$emulator" >/dev/null || fail "install qemu-user: the manual pages come from running the programs"
        export QEMU_LD_PREFIX="/usr/$processor-linux-gnu"
    fi
    build "$1"
    runnable=$binaries
    if [ "$(uname -s)" = Linux ] && [ "${1#*-apple-}" != "$1" ]; then
        runnable=${PORCH_NATIVE:-$targets/debug}
        [ -n "${PORCH_NATIVE:-}" ] || cargo build --locked --manifest-path "$root/Cargo.toml"
    fi
}

# lay_out PROGRAM PREFIX: the program with its manual page, completions and documents.
lay_out() {
    share=$2/share
    mkdir -p "$2/bin" "$share/man/man1" "$share/doc/$1" "$share/bash-completion/completions" \
        "$share/zsh/vendor-completions" "$share/fish/vendor_completions.d"
    install -m 755 "$binaries/$1" "$2/bin/"
    $emulator "$runnable/$1" manual >"$share/man/man1/$1.1"
    gzip -9n "$share/man/man1/$1.1"
    $emulator "$runnable/$1" completions bash >"$share/bash-completion/completions/$1"
    $emulator "$runnable/$1" completions zsh >"$share/zsh/vendor-completions/_$1"
    $emulator "$runnable/$1" completions fish >"$share/fish/vendor_completions.d/$1.fish"
    cp -R "$root/docs/." "$share/doc/$1/"
    chmod -R u=rwX,go=rX "$share/doc/$1"
    cat "$root"/LICENSE* >"$share/doc/$1/copyright"
}

# add_menu_entry PREFIX: what starts `porch open` on a Linux desktop.
add_menu_entry() {
    mkdir -p "$1/share/applications" "$1/share/icons/hicolor/scalable/apps"
    install -m 644 "$root/packaging/desktop/porch.desktop" "$1/share/applications/"
    install -m 644 "$root/common/page/assets/icon.svg" "$1/share/icons/hicolor/scalable/apps/porch.svg"
}
