# The README's commands on each system, and the linters on one.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version-file: .python-version
      - name: Install the libraries that bpy loads
        if: runner.os == 'Linux'
        run: |
          sudo apt-get update
          sudo apt-get install -y libgl1 libsm6 libxfixes3 libxi6 libxkbcommon0 libxrender1 libxxf86vm1
      - if: runner.os == 'Linux'
        run: python scripts/dev.py lint
      - run: python scripts/dev.py test --quick
      - run: python scripts/dev.py demo
      - run: python scripts/dev.py test
      - run: python scripts/dev.py build
      - uses: actions/upload-artifact@v7
        with:
          name: rotation-inspector-${{ matrix.os }}
          path: dist/*.zip
          if-no-files-found: error
