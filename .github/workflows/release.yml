name: Release
on:
  push:
    tags: ["v*"]
permissions:
  contents: read
jobs:
  tarball:
    strategy:
      matrix:
        include:
          - { target: x86_64-unknown-linux-musl, runner: ubuntu-24.04 }
          - { target: aarch64-unknown-linux-musl, runner: ubuntu-24.04-arm }
          - { target: aarch64-apple-darwin, runner: macos-latest }
    runs-on: ${{ matrix.runner }}
    steps:
      - uses: actions/checkout@v4
      - if: runner.os == 'Linux'
        run: |
          sudo apt-get update && sudo apt-get install -y musl-tools
          echo "TARGET_CC=musl-gcc" >> "$GITHUB_ENV"
      - run: rustup update stable && rustup target add ${{ matrix.target }}
      - run: packaging/tarball ${{ matrix.target }}
      - run: target/${{ matrix.target }}/release/porch demo docs
      - uses: actions/upload-artifact@v4
        with: { name: "${{ matrix.target }}", path: target/packages/* }
  deb:
    strategy:
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm]
    runs-on: ${{ matrix.runner }}
    # Built against Debian 12's C library, so that the packages install there and on all that is newer.
    container: rust:1-bookworm
    steps:
      - uses: actions/checkout@v4
      - run: packaging/deb/build
      - uses: actions/upload-artifact@v4
        with: { name: "deb-${{ matrix.runner }}", path: target/packages/* }
  publish:
    needs: [tarball, deb]
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with: { merge-multiple: true }
      - run: |
          sha256sum -- * > SHA256SUMS
          gh release create "$GITHUB_REF_NAME" --repo "$GITHUB_REPOSITORY" --draft --generate-notes -- *
        env:
          GH_TOKEN: ${{ github.token }}
