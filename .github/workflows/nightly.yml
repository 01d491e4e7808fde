name: Nightly lives
on:
  schedule:
    - cron: "17 2 * * *"
  workflow_dispatch:
permissions:
  contents: read
jobs:
  life:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { test: random_seeds, days: 365 }
          - { test: random_families, days: 120 }
          - { test: random_lenders, days: 120 }
    runs-on: ubuntu-24.04
    timeout-minutes: 300
    steps:
      - uses: actions/checkout@v4
      - run: rustup update stable
      # The seeds follow the run's number, so each night has new ones and a failed run can be repeated.
      - run: |
          first=$((100000 + GITHUB_RUN_NUMBER * 40))
          PORCH_SEEDS="$first..$((first + 40))" PORCH_DAYS=${{ matrix.days }} \
            cargo test --locked --workspace --test life ${{ matrix.test }} -- --nocapture
