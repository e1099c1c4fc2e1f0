"""The two tiers and the marks, for `tests/` and `validation/` alike."""

import gc


def pytest_addoption(parser):
    text = "full adds the slow tests, and gives the validation the paper's sizes"
    parser.addoption("--tier", choices=("quick", "full"), default="quick", help=text)


def pytest_configure(config):
    text = "slow and rarely informative; with arguments, only the cases that have one of these ids"
    config.addinivalue_line("markers", f"full_tier(*ids): {text}")
    text = "the check was chosen after its data were seen, so it is a finding even where it holds"
    config.addinivalue_line("markers", f"hindsight(reason, tier=None): {text}")


def pytest_collection_modifyitems(config, items):
    def is_slow(item):
        case = item.callspec.id if hasattr(item, "callspec") else None
        return any(not mark.args or case in mark.args for mark in item.iter_markers("full_tier"))

    if config.getoption("tier") == "quick":
        config.hook.pytest_deselected(items=list(filter(is_slow, items)))
        items[:] = [item for item in items if not is_slow(item)]


def pytest_collection_finish():
    gc.freeze()  # or every full collection would walk through all the libraries again
