name: Full tiers

on:
  schedule:
    - cron: "17 3 * * 0"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  full:
    runs-on: ubuntu-latest
    timeout-minutes: 360
    strategy:
      fail-fast: false
      matrix:
        target: [test-full, validate-full]
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - run: make ${{ matrix.target }}
      - uses: actions/upload-artifact@v7
        if: ${{ !cancelled() && matrix.target == 'validate-full' }}
        with:
          name: validation-report
          path: results/validation-full

  asv:
    runs-on: ubuntu-latest
    timeout-minutes: 360
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - run: make asv-week
      - uses: actions/upload-artifact@v7
        if: ${{ !cancelled() }}
        with:
          name: asv-pages
          path: .asv/html
          include-hidden-files: true

  peers:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - run: make test-peers
