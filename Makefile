PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
RELEASE := 4c75350

.PHONY: demo test lint docs figures bench bench-peers clean

demo: $(VENV)/installed
	$(BIN)/cmir exchange --out out --iq out/iq --plot out/exchange.png

test: $(VENV)/installed-dev
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/installed-docs build/mermaid
	$(BIN)/python -m docs.tools.reference
	$(BIN)/mkdocs build

figures: $(VENV)/installed-dev
	$(BIN)/python -m tests.docs.pages --figures docs/tutorials/*.md docs/guides/*.md
	$(BIN)/python -m benchmarks.validation uncoded published strategies
	$(BIN)/python -m benchmarks.airtime snr

bench: $(VENV)/release/installed
	$(BIN)/python -m benchmarks $(ROWS)

bench-peers: $(VENV)/installed-peers
	$(BIN)/python -m benchmarks $(or $(ROWS),peers)

clean:
	rm -rf $(VENV) out build site *.egg-info

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $(VENV)/installed $@

$(VENV)/installed-docs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[docs]'
	touch $(VENV)/installed $@

# Where there is npm, the site gets its own copy of Mermaid, and its diagrams show offline.
build/mermaid:
	mkdir -p $@
	-cd $@ && tar -xzf "$$(npm pack --silent mermaid@11)" package/dist/mermaid.min.js

$(VENV)/installed-peers: $(VENV)/installed
	$(BIN)/pip install --quiet torch==2.13.0
	$(BIN)/pip install --quiet sionna-no-rt==2.2.0 komm
	touch $@

# The latest release from the history, on the same versions of its dependencies.
$(VENV)/release/installed: $(VENV)/installed
	$(PYTHON) -m venv --clear $(@D)
	git archive --output $(@D)/source.tar --prefix source/ $(RELEASE)
	$(BIN)/pip list --format freeze --exclude cmir > $(@D)/versions.txt
	$(@D)/bin/pip install --quiet --constraint $(@D)/versions.txt $(@D)/source.tar
	touch $@
