name: Checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    container: debian:12 # Its packages of UHD and libiio are the ones that the tests are held to.
    timeout-minutes: 25
    steps:
      - uses: actions/checkout@v4
      - run: .ci/run
